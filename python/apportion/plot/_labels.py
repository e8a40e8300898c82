"""Numbers and users' names, as text that tells them apart."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any
from unicodedata import east_asian_width

import numpy as np
from matplotlib import font_manager

#: A name is written whole if it fits on two lines of this many letters.
LINE_LETTERS = 64
_USUAL_DIGITS = 3
#: Single precision holds no more.
_MOST_DIGITS = 7


def number(value: float, sign: str = "", *, digits: int = _USUAL_DIGITS) -> str:
    """About so many digits, or all those before the point."""
    if 1000 <= abs(value) < 1e15:
        return f"{value:{sign},.{max(0, digits - len(str(int(abs(value)))))}f}"
    return f"{value + 0.0:{sign}.{digits}g}".replace("1e+03", "1,000")


def numbers(values: Iterable[float], sign: str = "") -> list[str]:
    """The same for several. Those that would look alike get more digits, up to a few more."""
    listed = [float(value) for value in values]
    texts = [number(value, sign) for value in listed]
    for digits in range(_USUAL_DIGITS + 1, _MOST_DIGITS):
        alike = defaultdict(set)
        for text, value in zip(texts, listed, strict=True):
            alike[text].add(number(value, sign, digits=_MOST_DIGITS - 1))
        texts = [
            number(value, sign, digits=digits) if len(alike[text]) > 1 else text
            for text, value in zip(texts, listed, strict=True)
        ]
    return texts


def level(value: float, step: float) -> str:
    """A place on an axis, with the digits that show a move of `step` to about three digits."""
    if not (value and step and math.isfinite(value) and math.isfinite(step)):
        return number(value)
    above = math.floor(math.log10(abs(value))) - math.floor(math.log10(abs(step)))
    return number(value, digits=_USUAL_DIGITS + int(np.clip(above, 0, 12)))


def cell(value: Any) -> str:
    """A cell of the user's table. Whole numbers stay whole."""
    if isinstance(value, bool | np.bool_) or not isinstance(value, int | float | np.number):
        return str(value)
    size = abs(float(value))
    if isinstance(value, int | np.integer) or (size < 1e15 and size.is_integer()):
        return str(int(value))
    return f"{value:.2f}" if 1e4 <= size < 1e15 else f"{value:.6g}"


def probability(log_odds: float) -> str:
    """With the digits that keep it from 0 and 1."""
    rarer = 1 / (1 + math.exp(min(abs(log_odds), 700)))
    if rarer < 1e-6:
        return "over 0.999999" if log_odds > 0 else "under 0.000001"
    return f"{1 - rarer if log_odds > 0 else rarer:.{max(3, 1 - math.floor(math.log10(rarer)))}f}"


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _room(text: str, width: int) -> int:
    return width // 2 if any(east_asian_width(letter) == "W" for letter in text) else width


def shortened(text: str, width: int = LINE_LETTERS) -> str:
    """Cut in the middle, since long names often differ only at their ends."""
    text = _printable(text)
    room = _room(text, width)
    return text if len(text) <= room else f"{text[: room * 2 // 3 - 1]}…{text[-(room // 3) :]}"


def names(given: Sequence[str], width: int = LINE_LETTERS) -> list[str]:
    """Each on one or two lines of `width`. One that is longer still is cut, but not where it differs from the others."""
    whole = [_printable(name) for name in given]
    texts = [shortened(name, 2 * width) for name in whole]
    alike = defaultdict(set)
    for text, name in zip(texts, whole, strict=True):
        alike[text].add(name)
    for at, name in enumerate(whole):
        if others := alike[texts[at]] - {name}:
            fork = max(_shared_start(name, other) for other in others)
            third = _room(name, 2 * width) // 3
            texts[at] = f"{name[: third - 2]}…{name[max(0, fork - third // 2) :][:third]}…{name[-third:]}"
    return [_wrapped(text, _room(text, width)) for text in texts]


def _shared_start(first: str, second: str) -> int:
    pairs = enumerate(zip(first, second, strict=False))
    return next((at for at, (one, other) in pairs if one != other), min(len(first), len(second)))


def _wrapped(text: str, room: int) -> str:
    if len(text) <= room:
        return text
    breaks = [at + 1 for at in range(max(0, len(text) - room - 1), room) if not text[at].isalnum()]
    spaces = [at for at in breaks if text[at - 1] == " "]
    cut = min(spaces or breaks, key=lambda at: abs(2 * at - len(text)), default=len(text) // 2)
    return f"{text[:cut]}\n{text[cut:]}"


def literal(*texts: Any) -> None:
    """Make artists show users' text as written: `$` starts no formula, and any installed script is found."""
    for text in texts:
        text.set_parse_math(False)
        text.set_usetex(False)
        if not text.get_text().isascii():
            fallbacks = filter(None, map(_fallback, text.get_text().replace("\n", "")))
            text.set_fontfamily([*text.get_fontfamily(), *dict.fromkeys(fallbacks)])


@cache
def _fallback(letter: str) -> str | None:
    if font_manager.get_font(font_manager.findfont(font_manager.FontProperties())).get_char_index(
        ord(letter)
    ):
        return None
    for entry in sorted(
        font_manager.fontManager.ttflist, key=lambda entry: ("Sans" not in entry.name, entry.name)
    ):
        try:
            if "Last Resort" not in entry.name and font_manager.get_font(entry.fname).get_char_index(
                ord(letter)
            ):
                return str(entry.name)
        except (OSError, RuntimeError):
            continue
    return None
