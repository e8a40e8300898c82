"""The explanation of one text."""

from typing import Any, Self

import numpy as np

from .. import _core
from .._base.options import Library
from .._tables.table import Array
from .explanation import Explanation
from .method import shown_output
from .rows import Keys


class TextExplanation(Explanation):
    """An `Explanation` of one row, whose features are the words of a text. A notebook shows the text in colour.

    Attributes
    ----------
    text : str
        The explained text.
    spans : array of shape (words, 2)
        Where each word starts and ends in it, so that ``text[start:end]`` is the word.
    feature_names : list of str
        The words. One that stands twice in the text is two features.
    output_names : list of str or None
        The name of each output; None if the model gives one plain number per text.
    method : Method
        What the values are, and their unit.

    Examples
    --------
    >>> import apportion as ap
    >>> e = ap.text.explain(lambda texts: [len(text) for text in texts], "so good")
    >>> e.feature_names, e.spans.tolist()
    (['so', 'good'], [[0, 2], [3, 7]])
    """

    text: str
    spans: Array

    def to_frame(self, *, library: Library | None = None) -> Any:
        """Put the values in a data frame with a column per word.

        Parameters
        ----------
        library : {"pandas", "polars", "pyarrow"}, optional
            The kind of frame; by default the first that is installed.

        Returns
        -------
        data frame
            A line per output. A word gets one more underscore each time that it comes again, as in a CSV file.

        Examples
        --------
        >>> import apportion as ap
        >>> ap.text.explain(lambda texts: [len(text) for text in texts], "no no").to_frame(library="pandas")
            no  no_
        0  2.5  2.5
        """
        distinct = self._as(Explanation)
        distinct.feature_names = _distinct(self.feature_names)
        return distinct.to_frame(library=library)

    def _narrow(self, axis: int, choice: Any) -> slice | Array:
        if axis == 1 and not isinstance(choice, slice):
            for word in np.atleast_1d(choice).tolist():
                if (times := self.feature_names.count(word)) > 1:
                    raise KeyError(f"{word!r} stands {times} times in the text; select it by position")
        picked = super()._narrow(axis, choice)
        if axis == 1:
            self.spans = self.spans[picked]
        return picked

    def _parts(self, keys: Keys) -> Any:
        record, display, _ = super()._parts(keys)
        return record, display, (self.text, self.spans.tolist()) if len(self._values) == 1 else None

    def _frame_facts(self) -> dict[str, Any]:
        return super()._frame_facts() | ({"layout": "text"} if len(self._values) == 1 else {})

    @classmethod
    def _from_parts(cls, parts: Any, frame_facts: dict[str, Any]) -> Self:
        if parts[2] is None:
            raise ValueError("the file is damaged: it explains a text, but does not hold one")
        e = super()._from_parts(parts, frame_facts)
        e.text, spans = parts[2]
        e.spans = np.array(spans, np.intp).reshape(-1, 2)
        return e

    def _coloured(self, output: int) -> str:
        return _core.coloured_text(self._parts([]), output)

    def _repr_html_(self) -> str:
        if len(self._values) != 1 or not self._values.size:
            return super()._repr_html_()
        return self._coloured(shown_output(self.method, self._predictions[0])) + super()._repr_html_()


def _distinct(words: list[str]) -> list[str]:
    names: dict[str, None] = {}
    for word in words:
        while word in names:
            word += "_"
        names[word] = None
    return list(names)
