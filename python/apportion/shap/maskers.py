"""Maskers say what a model sees in place of the features that are left out."""

import logging
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.optional import require
from .._base.pickles import Versioned
from .._tables.table import Array
from ..image._pixels import box_blurred, channel_axis_of, grid_of, in_type_of
from ..text._splitting import Rewriter, located, spans_of
from ._axes import as_cells
from ._refusal import refusal
from .utils import DenseData, hclust, sample

#: An estimate needs about so many evaluations for each token, or each cell of a grid. If there are more, they are joined.
_PER_TOKEN = 4
_PER_CELL = 10


class Masking(NamedTuple):
    """One row, as players."""

    #: Takes coalitions by players. It gives the model's inputs, and how many of them each coalition has.
    inputs: Callable[[Array], tuple[Any, Any]]
    #: For each of the row's cells, in their shape: its player, or -1. A player's cells share its value equally.
    owners: Array
    data: Any
    feature_names: list[str] | None = None
    #: What the result must say of the players.
    note: str | None = None


class Masker(Versioned):
    """The base of all maskers. A subclass of yours is called as ``masker(mask, x)``, and gives the masked rows."""

    clustering: Any = None

    def _masking(self, x: Any, budget: int | None) -> Masking:
        return function_masking(self, x)

    def __call__(self, mask: Any, x: Any) -> tuple[Any]:
        """The model's inputs for `x`, with the features that `mask` does not flag left out."""
        if type(self)._masking is Masker._masking:
            raise NotImplementedError("a masker must define __call__(self, mask, x)")
        masking = self._masking(x, None)
        owners = masking.owners.ravel()
        known = np.zeros(owners.max() + 2, bool)
        known[owners] = np.broadcast_to(np.ravel(mask), owners.shape)
        return (masking.inputs(known[np.newaxis, :-1])[0],)


def function_masking(masker: Callable[[Array, Any], Any], x: Any) -> Masking:
    """For the user's own masker."""
    cells = as_cells(x)

    def inputs(known: Array) -> tuple[Any, Any]:
        answers = [masker(mask.copy(), cells) for mask in known]
        batches = [answer[0] if isinstance(answer, tuple) else answer for answer in answers]
        is_frame = hasattr(batches[0], "iloc")
        joined = (
            require("pandas", "frames").concat(batches)
            if is_frame
            else np.concatenate(list(map(as_cells, batches)))
        )
        return joined, [len(batch) for batch in batches]

    shapes = masker.mask_shapes(x) if hasattr(masker, "mask_shapes") else [np.shape(cells)]
    return Masking(inputs, np.arange(np.prod(shapes[0], dtype=int)).reshape(shapes[0]), cells)


class Tabular(Masker):
    """Features that are left out take the cells of each background row in turn."""

    def __init__(self, data: Any, max_samples: int | None = 100, clustering: Any = None) -> None:
        self.max_samples = max_samples
        self.weights = data.weights if isinstance(data, DenseData) else None
        self.mean = self.cov = None
        if isinstance(data, Mapping) and "mean" in data:
            self.mean = np.asarray(data["mean"])
            self.cov = data.get("cov")
            data = self.mean[np.newaxis]
        table = (
            data._table()
            if isinstance(data, DenseData)
            else data.to_frame().T
            if hasattr(data, "to_frame")
            else data
        )
        table = table if hasattr(table, "columns") else as_cells(table)
        table = table[np.newaxis] if len(table.shape) == 1 else table
        #: What the result must say of the background.
        self.note = None
        if max_samples is not None and table.shape[0] > max_samples and self.weights is None:
            self.note = f"the background is a sample of {table.shape[0]:,} rows, by max_samples"
            logging.getLogger("apportion").warning(
                "max_samples keeps %d of the %d background rows", max_samples, table.shape[0]
            )
            table = sample(table, max_samples)
        #: The background as it came, which may be a frame.
        self.table: Any = table.copy() if hasattr(table, "copy") else table
        self.feature_names = getattr(table, "columns", None)
        self.shape = tuple(table.shape)
        self.clustering = hclust(table, metric=clustering) if isinstance(clustering, str) else clustering

    @property
    def data(self) -> Any:
        """The background's cells."""
        return as_cells(self.table)

    def _masking(self, x: Any, budget: int | None) -> Masking:
        background = self.data
        is_sparse = hasattr(background, "tocsr") or hasattr(x, "tocsr")
        background, cells = (
            part.toarray() if hasattr(part, "tocsr") else as_cells(part) for part in (background, x)
        )
        if cells.size != background[0].size:
            raise ValueError(
                f"a row has shape {cells.shape}, but the background's have {background.shape[1:]}"
            )
        cells = cells.reshape(background.shape[1:])

        def inputs(known: Array) -> tuple[Any, Any]:
            mixed = np.where(known.reshape(len(known), 1, *cells.shape), cells, background).reshape(
                -1, *cells.shape
            )
            return require("scipy.sparse", "sparse rows", "scipy").csr_matrix(
                mixed
            ) if is_sparse else self._framed(mixed), len(background)

        return Masking(inputs, np.arange(cells.size).reshape(cells.shape), cells)

    def _framed(self, rows: Array) -> Any:
        """In the background's kind of table, with its types where they hold the cells."""
        if not hasattr(self.table, "iloc"):
            return rows
        frame = require("pandas", "frames").DataFrame(rows, columns=self.table.columns)
        if rows.dtype != object:
            return frame
        return frame.astype(
            {name: kind for name, kind in self.table.dtypes.items() if kind.kind not in "iub"}
        ).infer_objects()


class Independent(Tabular):
    """A background of at most `max_samples` rows; None keeps all."""

    def __init__(self, data: Any, max_samples: int | None = 100) -> None:
        super().__init__(data, max_samples)


class Partition(Tabular):
    """The same, where features join in the unions of `clustering`: a SciPy linkage, or the metric to find one by."""

    def __init__(self, data: Any, max_samples: int | None = 100, clustering: Any = "correlation") -> None:
        super().__init__(data, max_samples, clustering)


class Impute(Tabular):
    """For `LinearExplainer`: a feature that is left out takes its mean given the others, as if all were jointly normal."""

    def __init__(self, data: Any, method: str = "linear") -> None:
        if method != "linear":
            raise refusal("method", method, 'use "linear", or removal= of apportion.ModelExplainer')
        super().__init__(data, None)

    def _masking(self, x: Any, budget: int | None) -> Masking:
        raise TypeError(
            'Impute goes with LinearExplainer; for other models, use removal="gaussian" of apportion.ModelExplainer'
        )


class Text(Masker):
    """Tokens that are left out become `mask_token`. `tokenizer` is one of transformers, or a pattern for what parts words."""

    def __init__(
        self,
        tokenizer: Any = None,
        mask_token: Any = None,
        collapse_mask_token: Any = "auto",
        output_type: str = "string",
    ) -> None:
        if output_type not in ("string", "token_ids"):
            raise ValueError(f'output_type must be "string" or "token_ids", got {output_type!r}')
        self.tokenizer = tokenizer if callable(tokenizer) else re.compile(tokenizer or r"\W+")
        usual = getattr(tokenizer, "mask_token", None)
        self.mask_token = (usual or "...") if mask_token is None else mask_token
        is_tokenizers = mask_token is None and usual is not None
        self.collapse_mask_token = not is_tokenizers if collapse_mask_token == "auto" else collapse_mask_token
        self.output_type = output_type

    def _tokens(self, text: str) -> tuple[list[Any], list[Any]]:
        """Each token's span, which for a special token is empty, and its number."""
        if isinstance(self.tokenizer, re.Pattern):
            cuts = [0, *(cut for gap in self.tokenizer.finditer(text) for cut in gap.span()), len(text)]
            spans = list(zip(cuts[::2], cuts[1::2], strict=True))
            spans = spans[:-1] if len(spans) > 1 and spans[-1][0] == len(text) else spans
            return spans, [text[start:end] for start, end in spans]
        try:
            tokens = self.tokenizer(text, return_offsets_mapping=True)
        except (NotImplementedError, TypeError):
            tokens = self.tokenizer(text)
        ids = list(tokens["input_ids"])
        if "offset_mapping" not in tokens and not all(isinstance(token, str) for token in ids):
            raise ValueError(
                "the tokenizer must tell where each token lies; use a fast one, or give offset_mapping"
            )
        return [span or (0, 0) for span in tokens.get("offset_mapping") or located(text, ids)], ids

    def _masking(self, x: Any, budget: int | None) -> Masking:
        text = str(x)
        spans, ids = self._tokens(text)
        # A token reaches to the next one, so that all of them spell the text.
        following = [start for start, _ in spans[1:]] + [
            len(text) if isinstance(self.tokenizer, re.Pattern) else 0
        ]
        pieces = [
            text[start : max(end, next_start)]
            for (start, end), next_start in zip(spans, following, strict=True)
        ]
        stripped = [
            (start + len(piece) - len(piece.lstrip()), start + len(piece.rstrip()))
            if piece.strip()
            else (0, 0)
            for (start, _), piece in zip(spans, pieces, strict=True)
        ]
        parts = spans_of(text, lambda _: stripped, None)
        players = len(parts) if budget is None else min(len(parts), max(2, budget // _PER_TOKEN))
        of_part = np.arange(len(parts)) * players // max(1, len(parts))
        owners = np.array(
            [
                of_part[np.searchsorted(parts[:, 0], start, "right") - 1] if start < end else -1
                for start, end in stripped
            ],
            int,
        )
        rewriter = Rewriter(text, parts, str(self.mask_token), collapses=bool(self.collapse_mask_token))

        def inputs(known: Array) -> tuple[Any, Any]:
            if self.output_type == "string":
                return np.array(rewriter(known[:, of_part])), 1
            return np.where(np.c_[known, np.ones(len(known), bool)][:, owners], ids, self._mask_id()), 1

        note = (
            f"max_evals affords {players} runs of tokens, which share their values"
            if players < len(parts)
            else None
        )
        return Masking(inputs, owners, np.array(pieces, object), [piece.strip() for piece in pieces], note)

    def _mask_id(self) -> Any:
        if isinstance(self.mask_token, int):
            return self.mask_token
        spans, ids = self._tokens(self.mask_token)
        return next(token for token, (start, end) in zip(ids, spans, strict=True) if start < end)


class Image(Masker):
    """Pixels that are left out show `mask_value`: a number, an image, "blur(width,height)", "inpaint_telea" or "inpaint_ns"."""

    def __init__(self, mask_value: Any, shape: Any = None) -> None:
        self.mask_value = mask_value if isinstance(mask_value, str) else as_cells(mask_value)
        self.input_shape = tuple(np.shape(self.mask_value) if shape is None else shape)
        if len(self.input_shape) not in (2, 3):
            raise TypeError("Image needs the shape of one image, as (height, width, channels)")
        if isinstance(mask_value, str) and not re.fullmatch(
            r"blur\( *[1-9]\d* *, *[1-9]\d* *\)|inpaint_(telea|ns)", mask_value
        ):
            raise ValueError(
                f'mask_value must be numbers, "blur(width,height)", "inpaint_telea" or "inpaint_ns", got {mask_value!r}'
            )

    def _masking(self, x: Any, budget: int | None) -> Masking:
        cells = as_cells(x)
        if cells.size != np.prod(self.input_shape):
            raise ValueError(f"the image has shape {cells.shape}, but the masker is for {self.input_shape}")
        levels = self._channels_last(cells)
        height, width, _ = levels.shape
        grid = grid_of((height, width), height * width if budget is None else max(2, budget // _PER_CELL))
        owners = np.broadcast_to(grid[..., np.newaxis], levels.shape)
        hide = self._hiding(levels)
        channels = self._channel_axis
        note = f"the players are the {grid.max() + 1} cells of a grid, whose pixels share their values"
        return Masking(
            lambda known: (np.moveaxis(hide(known[:, owners]), 3, channels + 1).reshape(-1, *cells.shape), 1),
            np.moveaxis(owners, 2, channels).reshape(cells.shape),
            cells,
            None,
            note,
        )

    @property
    def _channel_axis(self) -> int:
        return channel_axis_of(self.input_shape, False, None) if len(self.input_shape) == 3 else 2

    def _channels_last(self, image: Any) -> Array:
        return np.moveaxis(np.atleast_3d(np.reshape(image, self.input_shape)), self._channel_axis, 2)

    def _hiding(self, levels: Array) -> Callable[[Array], Array]:
        """Takes a batch of flags, each shaped like `levels`, and gives the images."""
        fill = self.mask_value
        if isinstance(fill, str) and fill.startswith("inpaint"):
            return lambda shown: np.stack(
                [_inpainted(levels, ~flags[..., 0], fill.upper()) for flags in shown]
            )
        if isinstance(fill, str):
            fill = box_blurred(levels, tuple(map(int, re.findall(r"\d+", fill)))[::-1])
        elif np.size(fill) == levels.size:
            fill = self._channels_last(fill)
        filled = in_type_of(levels, np.asarray(fill))
        return lambda shown: np.where(shown, levels, filled)


def _inpainted(levels: Array, is_hidden: Array, method: str) -> Array:
    if is_hidden.all():
        return in_type_of(levels, levels.mean(axis=(0, 1)))
    opencv = require("cv2", "inpainting", "opencv-python-headless")
    # OpenCV paints in bytes, whatever the image's own range.
    low, span = (0, 255) if levels.dtype == np.uint8 else (float(levels.min()), float(np.ptp(levels)) or 1)
    as_bytes = np.round((levels - np.float64(low)) / span * 255).astype(np.uint8)
    painted = opencv.inpaint(as_bytes, is_hidden.astype(np.uint8), 3, getattr(opencv, method)).reshape(
        levels.shape
    )
    return np.where(is_hidden[..., np.newaxis], in_type_of(levels, low + painted * (span / 255)), levels)


def as_masker(masker: Any, kind: type[Tabular] = Independent) -> Any:
    """A bare table is used whole, and a tokenizer masks text."""
    if hasattr(masker, "convert_ids_to_tokens"):
        return Text(masker)
    return masker if masker is None or callable(masker) else kind(masker, max_samples=None)
