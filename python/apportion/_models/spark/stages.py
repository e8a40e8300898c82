"""Tracing a Spark model's features back to the table's columns, as the steps that the engine folds into its splits.

A *link* is a column, or one step after an earlier link. See `Derived` in the forest crate.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

#: For these, Spark gives no prediction: it stops, or drops the row.
_REFUSING = {"error": "stops at", "skip": "drops"}


class Step(NamedTuple):
    """`kind` is "same", "add", "times", "present", "fill" or "pieces".

    For the last, `numbers` are the answers for any other number and for a gap, of which None refuses.
    """

    source: int
    kind: str
    numbers: tuple[float | None, ...] = ()
    pieces: tuple[tuple[float, float, float], ...] = ()
    objection: str = ""


class _Index(NamedTuple):
    """An indexer's step. Whether it reads codes or numbers is known only once all uses of its column are."""

    source: int
    labels: tuple[str, ...]
    spare: float | None
    objection: str


def parameter(stage: Any, name: str) -> Any:
    """None if the stage lacks it."""
    return stage.getOrDefault(name) if stage.hasParam(name) and stage.isDefined(name) else None


def _listed(stage: Any, name: str) -> list[str]:
    return list(parameter(stage, name + "s") or filter(None, [parameter(stage, name)]))


def outputs_of(stage: Any) -> list[str]:
    """The columns that a stage adds."""
    if not stage.hasParam("predictionCol"):
        return _listed(stage, "featuresCol" if stage.hasParam("formula") else "outputCol")
    return [
        column
        for name in ("predictionCol", "probabilityCol", "rawPredictionCol")
        for column in _listed(stage, name)
    ]


def _unread(stage: Any) -> ValueError:
    return ValueError(
        f"the pipeline's {type(stage).__name__} is not read, since it may mix columns; explain the later stages on the "
        "frame that it gives"
    )


def _objection(stage: Any, cells: str) -> str:
    choice = stage.getHandleInvalid()
    return (
        f"Spark {_REFUSING.get(choice, 'keeps')} a row with {cells} here, since its {type(stage).__name__} has "
        f'handleInvalid="{choice}"; drop such rows, or fit the stage with "keep"'
    )


def _spare(stage: Any, index: int) -> float | None:
    """The index of invalid cells, if the stage keeps them."""
    return None if stage.getHandleInvalid() in _REFUSING else float(index)


class Lineage:
    """Where a method takes `before`, it looks for a column among what the stages before that position give."""

    def __init__(self, stages: list[Any], *, takes_nulls: bool) -> None:
        """`takes_nulls` if the model can have been trained on a feature that is null."""
        self._stages = stages
        self._takes_nulls = takes_nulls
        self._links: list[int | Step | _Index] = []
        self._positions: dict[int | Step | _Index, int] = {}
        self._names: list[str] = []
        self._unnamed = 0
        self._made: dict[tuple[int, str], list[int]] = {}
        #: The columns that earlier models give, each with the model's position, and the class whose probability it is, if any.
        self.predictions: dict[str, tuple[int, int | None]] = {}

    @property
    def columns(self) -> list[str] | int:
        """Their names; or their number, if they are the entries of a vector column."""
        return self._unnamed or self._names

    def maker(self, name: str, before: int) -> int | None:
        """The position of the stage that gives the column `name`."""
        for at in reversed(range(before)):
            stage = self._stages[at]
            if name in outputs_of(stage):
                return at
            if not outputs_of(stage) and type(stage).__name__ != "VectorSizeHint":
                raise _unread(stage)
        return None

    def number(self, name: str, before: int) -> int:
        """The link of a column of plain numbers."""
        [link] = self._entries(name, before, None)
        return self._link(Step(link, "same"))

    def vector(self, name: str, before: int, size: int | None) -> list[int]:
        """The links of a vector's entries. `size` is how many there are, if that is known."""
        if self.maker(name, before) is not None:
            return self._entries(name, before, size)
        if size is None or self._names:
            raise ValueError(
                f"the size of the vector column {name!r} is not known; assemble it in the pipeline"
            )
        self._unnamed = size
        return [self._link(entry) for entry in range(size)]

    def categories(self) -> list[tuple[int, list[str]]]:
        """The columns that only indexers read, each with the labels of them all."""
        readers: dict[int, list[Step | _Index]] = {}
        for link in self._links:
            if not isinstance(link, int) and isinstance(column := self._links[link.source], int):
                readers.setdefault(column, []).append(link)
        return [
            (
                column,
                list(
                    dict.fromkeys(
                        label for link in links if isinstance(link, _Index) for label in link.labels
                    )
                ),
            )
            for column, links in sorted(readers.items())
            if all(isinstance(link, _Index) for link in links)
        ]

    def links(self) -> list[int | Step]:
        """All links, each after its source."""
        categories = dict(self.categories())
        return [self._lookup(link, categories) if isinstance(link, _Index) else link for link in self._links]

    def _lookup(self, index: _Index, categories: dict[int, list[str]]) -> Step:
        column = self._links[index.source]
        if isinstance(column, int) and column in categories:
            codes = {label: code for code, label in enumerate(categories[column])}
            answers = {float(codes[label]): at for at, label in enumerate(index.labels)}
        else:
            # The label of a number in single precision has fewer digits than the double that it becomes.
            with np.errstate(over="ignore"):
                forms = [(float(np.float32(label)), float(label)) for label in index.labels]
            answers = {form[exact]: at for exact in (0, 1) for at, form in enumerate(forms)}
        pieces = tuple((cell, cell, float(at)) for cell, at in sorted(answers.items()))
        return Step(index.source, "pieces", (index.spare, index.spare), pieces, index.objection)

    def _link(self, link: int | Step | _Index) -> int:
        if link not in self._positions:
            self._positions[link] = len(self._links)
            self._links.append(link)
        return self._positions[link]

    def _column(self, name: str) -> int:
        if self._unnamed:
            raise ValueError(
                f"the pipeline takes {name!r} beside a vector column; assemble all plain columns in the pipeline"
            )
        if name not in self._names:
            self._names.append(name)
        return self._link(self._names.index(name))

    def _entries(self, name: str, before: int, size: int | None) -> list[int]:
        at = self.maker(name, before)
        if at is None:
            return [self._column(name)]
        if (at, name) not in self._made:
            self._made[at, name] = self._through(at, name, size)
        return self._made[at, name]

    def _through(self, at: int, name: str, size: int | None) -> list[int]:
        stage = self._stages[at]
        kind = type(stage).__name__
        if stage.hasParam("predictionCol"):
            return self._predicted(at, name)
        if kind == "VectorAssembler":
            return self._assembled(at, size)
        if kind in _OF_VECTORS:
            return _OF_VECTORS[kind](self, stage, lambda known: self.vector(stage.getInputCol(), at, known))
        if hasattr(type(stage), "selectedFeatures"):
            entries = self.vector(stage.getFeaturesCol(), at, None)
            return [entries[entry] for entry in sorted(stage.selectedFeatures)]
        if kind not in _OF_NUMBERS:
            raise _unread(stage)
        place = outputs_of(stage).index(name)
        sources = self._entries(_listed(stage, "inputCol")[place], at, None)
        return [link for source in sources for link in _OF_NUMBERS[kind](self, stage, source, place)]

    def _assembled(self, at: int, size: int | None) -> list[int]:
        stage = self._stages[at]
        names = stage.getInputCols()
        if len(names) == 1 and (size or 1) > 1:
            return self.vector(names[0], at, size)
        links = []
        for name in names:
            maker = self.maker(name, at)
            entries = self._entries(name, at, None)
            # Spark looks for gaps among plain numbers, and not inside vectors.
            is_vector = maker is not None and type(self._stages[maker]).__name__ not in _OF_NUMBERS
            if is_vector or len(entries) > 1 or stage.getHandleInvalid() not in _REFUSING:
                # A column gets a link of its own, which shows that it is read as a number.
                is_column = isinstance(self._links[entries[0]], int)
                links += [self._link(Step(entry, "same")) for entry in entries] if is_column else entries
            else:
                links.append(
                    self._link(Step(entries[0], "present", objection=_objection(stage, "a missing value")))
                )
        return links

    def _predicted(self, at: int, name: str) -> list[int]:
        from .trees import is_tree_model

        stage = self._stages[at]
        if not is_tree_model(stage) or name == parameter(stage, "rawPredictionCol"):
            raise ValueError(
                f"the pipeline's column {name!r}, from {type(stage).__name__}, is not read; of an earlier model, only the "
                "prediction and the probability of trees are. Explain the later stages on the frame that it gives"
            )
        parts: dict[str, int | None] = {name: None}
        if name != stage.getPredictionCol():
            classes = getattr(stage, "numClasses", None) or stage._xgb_sklearn_model.n_classes_
            parts = {f"{name}[{entry}]": entry for entry in range(classes)}
        self.predictions |= {column: (at, part) for column, part in parts.items()}
        return list(map(self._column, parts))

    def _affine(self, source: int, shift: float, scale: float, then: float = 0.0) -> int:
        for kind, number, idle in (("add", -shift, 0), ("times", scale, 1), ("add", then, 0)):
            source = source if number == idle else self._link(Step(source, kind, (float(number),)))
        return source

    def _indexed(self, stage: Any, source: int, place: int) -> list[int]:
        labels = tuple(stage.labelsArray[place])
        objection = _objection(stage, "a missing or unseen category")
        return [self._link(_Index(source, labels, _spare(stage, len(labels)), objection))]

    def _one_hot(self, stage: Any, source: int, place: int) -> list[int]:
        size = stage.categorySizes[place]
        spare = _spare(stage, size)
        pieces = tuple((float(code), math.nextafter(code + 1, 0), float(code)) for code in range(size))
        code = self._link(
            Step(source, "pieces", (spare, spare), pieces, _objection(stage, "a missing or unseen category"))
        )
        width = size + (spare is not None) - stage.getDropLast()
        return [
            self._link(Step(code, "pieces", (0.0, 0.0), ((hot, hot, 1.0),)))
            for hot in map(float, range(width))
        ]

    def _bucketed(self, stage: Any, source: int, place: int) -> list[int]:
        edges = (parameter(stage, "splitsArray") or [parameter(stage, "splits")])[place]
        if self._takes_nulls and _spare(stage, 0) is not None:
            doubt = "Spark's Bucketizer gives NaN a bucket and a null none, which are not told apart here; fill the gaps in"
            source = self._link(Step(source, "present", objection=doubt))
        tops = [*(math.nextafter(edge, -math.inf) for edge in edges[1:-1]), edges[-1]]
        pieces = tuple((edges[bucket], top, float(bucket)) for bucket, top in enumerate(tops))
        objection = 'Spark\'s Bucketizer has no bucket for it; drop such rows, or fit with wider splits and handleInvalid="keep"'
        return [self._link(Step(source, "pieces", (None, _spare(stage, len(tops))), pieces, objection))]

    def _binarized(self, stage: Any, source: int, place: int) -> list[int]:
        threshold = (parameter(stage, "thresholds") or [stage.getThreshold()] * (place + 1))[place]
        return [
            self._link(
                Step(source, "pieces", (0.0, 0.0), ((math.nextafter(threshold, math.inf), math.inf, 1.0),))
            )
        ]

    def _imputed(self, stage: Any, source: int, place: int) -> list[int]:
        filling = float(stage.surrogateDF.first()[place])
        objection = (
            f"Spark's Imputer puts {filling:g} there for a column of floats and {math.trunc(filling)} for one of integers, "
            "and the model does not say which this is; fill the gaps in before explaining"
        )
        return [self._link(Step(source, "fill", (stage.getMissingValue(), filling), objection=objection))]

    def _standardised(self, stage: Any, read: "_Reader") -> list[int]:
        is_robust = stage.hasParam("withCentering")
        centres, spreads = (stage.median, stage.range) if is_robust else (stage.mean, stage.std)
        is_centred = stage.getWithCentering() if is_robust else stage.getWithMean()
        is_scaled = stage.getWithScaling() if is_robust else stage.getWithStd()
        return [
            self._affine(link, centre * is_centred, (1 / spread if spread else 0) if is_scaled else 1)
            for link, centre, spread in zip(
                read(len(spreads)), centres.toArray(), spreads.toArray(), strict=True
            )
        ]

    def _rescaled(self, stage: Any, read: "_Reader") -> list[int]:
        lows = stage.originalMin.toArray()
        least = stage.getMin()
        most = stage.getMax()
        return [
            self._affine(link, low, (most - least) / span, least)
            if span
            else self._affine(link, 0, 0, (least + most) / 2)
            for link, low, span in zip(read(len(lows)), lows, stage.originalMax.toArray() - lows, strict=True)
        ]

    def _multiplied(self, stage: Any, read: "_Reader") -> list[int]:
        given = parameter(stage, "scalingVec")
        factors = [1 / (size or 1) for size in stage.maxAbs.toArray()] if given is None else given.toArray()
        return [
            self._affine(link, 0, factor) for link, factor in zip(read(len(factors)), factors, strict=True)
        ]

    def _vector_indexed(self, stage: Any, read: "_Reader") -> list[int]:
        links = list(read(stage.numFeatures))
        for entry, indices in stage.categoryMaps.items():
            pieces = tuple(
                (cell, cell, float(index))
                for cell, index in sorted(pair for pair in indices.items() if pair[0] == pair[0])
            )
            spare = _spare(stage, len(indices))
            links[entry] = self._link(
                Step(
                    links[entry],
                    "pieces",
                    (spare, spare),
                    pieces,
                    _objection(stage, "a missing or unseen category"),
                )
            )
        return links

    def _sliced(self, stage: Any, read: "_Reader") -> list[int]:
        if parameter(stage, "names"):
            raise ValueError(
                "the pipeline's VectorSlicer picks by names, which only the frame holds; give it indices"
            )
        links = read(None)
        return [links[entry] for entry in stage.getIndices()]


#: Given a vector's size, if it is known, the links of a stage's input.
_Reader = Callable[[int | None], list[int]]

_OF_NUMBERS = {
    "StringIndexerModel": Lineage._indexed,
    "OneHotEncoderModel": Lineage._one_hot,
    "Bucketizer": Lineage._bucketed,
    "Binarizer": Lineage._binarized,
    "ImputerModel": Lineage._imputed,
}
_OF_VECTORS = {
    "StandardScalerModel": Lineage._standardised,
    "RobustScalerModel": Lineage._standardised,
    "MinMaxScalerModel": Lineage._rescaled,
    "MaxAbsScalerModel": Lineage._multiplied,
    "ElementwiseProduct": Lineage._multiplied,
    "VectorIndexerModel": Lineage._vector_indexed,
    "VectorSlicer": Lineage._sliced,
}
