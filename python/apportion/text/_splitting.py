"""Cutting a text into its parts, and writing it with some of them left out."""

import itertools
import re
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np

from .._base.options import TextSplit
from .._tables.table import Array, objects

Splitter: TypeAlias = TextSplit | re.Pattern[str] | Callable[[str], Iterable[Any]]

#: Chinese and Japanese put no spaces between words, so each of their characters counts as one.
_UNSPACED = "\u3040-\u30ff\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff\U00020000-\U0002fa1f"
_PATTERNS = {
    "words": re.compile(rf"[{_UNSPACED}]|[^\s{_UNSPACED}]+"),
    "sentences": re.compile(
        r"\S.*?(?:[.!?]['\")\]\u201d\u2019]*(?=\s)|[\u3002\uff01\uff1f]|(?=\s*\n\s*\n)|(?=\s*\Z))", re.S
    ),
}


def spans_of(text: str, split: Splitter, tokenizer: Any) -> Array:
    """Each part's start and end, in the text's order. Parts that overlap are joined, and empty ones are dropped."""
    if split == "tokens":
        spans = _token_spans(text, tokenizer)
    elif isinstance(pattern := _PATTERNS.get(split) if isinstance(split, str) else split, re.Pattern):
        spans = [match.span() for match in pattern.finditer(text)]
    elif callable(split):
        spans = located(text, list(split(text)))
    else:
        raise ValueError(
            f'split must be "words", "tokens", "sentences", a compiled pattern or a function, got {split!r}'
        )
    apart: list[list[int]] = []
    for start, end in sorted(map(tuple, spans)):
        if not 0 <= start <= end <= len(text):
            raise ValueError(
                f"split gave the span {(start, end)}, which lies outside the text of {len(text)} characters"
            )
        if apart and start < apart[-1][1]:
            apart[-1][1] = max(apart[-1][1], end)
        elif start < end:
            apart.append([start, end])
    return np.array(apart, np.intp).reshape(-1, 2)


def _token_spans(text: str, tokenizer: Any) -> list[Any]:
    if not getattr(tokenizer, "is_fast", False):
        raise ValueError(
            'split="tokens" needs a transformers tokenizer that tells where each token lies; pass a fast one as tokenizer=, '
            'or use split="words"'
        )
    spans = tokenizer(text, add_special_tokens=False, return_offsets_mapping=True)["offset_mapping"]
    # Some tokens take in the space before them, which must stay if they are masked.
    return [(end - len(text[start:end].lstrip()), end) for start, end in spans]


def located(text: str, parts: list[Any]) -> list[Any]:
    """A function may give spans, or the parts themselves in order."""
    if not all(isinstance(part, str) for part in parts):
        return parts
    spans = []
    end = 0
    for part in parts:
        if (start := text.find(part, end)) < 0:
            raise ValueError(
                f"split gave {part!r}, which is not next in the text; give each part as written, or its span"
            )
        end = start + len(part)
        spans.append((start, end))
    return spans


class Rewriter:
    """Writes a text for each coalition of its parts. The others become `mask`, or are deleted if that is empty. If it
    `collapses`, neighbours that are left out share one mask."""

    def __init__(self, text: str, spans: Array, mask: str, *, collapses: bool = False) -> None:
        cuts = [0, *spans.ravel().tolist(), len(text)]
        #: Gaps and parts in turn, with a gap at each end.
        self._pieces = objects([text[start:end] for start, end in itertools.pairwise(cuts)])
        self._mask = mask
        self._collapses = collapses
        inner_gaps = self._pieces[2:-1:2]
        #: The parts that have only white space after them. Any other gap always stays.
        self._before_gaps = np.flatnonzero([gap.isspace() for gap in inner_gaps])

    def __call__(self, known: Array) -> list[str]:
        is_kept = np.ones((len(known), len(self._pieces)), bool)
        is_kept[:, 1::2] = known
        if self._mask:
            pieces = np.where(is_kept, self._pieces, objects([self._mask]))
            is_repeat = ~known[:, 1:] & ~known[:, :-1] & self._collapses
            pieces[:, 2:-1][is_repeat.repeat(2, axis=1)] = ""
            return list(map("".join, pieces))
        # A space stays only between two words that stay, so that deleting words leaves no runs of spaces.
        so_far = known.cumsum(axis=1)
        at_gaps = so_far[:, self._before_gaps]
        is_between = (np.diff(at_gaps, prepend=0) > 0) & (at_gaps < so_far[:, -1:])
        is_kept[:, 2 * self._before_gaps + 2] = is_between
        return ["".join(self._pieces[line]) for line in is_kept]
