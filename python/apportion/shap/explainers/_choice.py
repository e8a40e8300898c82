"""Which explainer ``Explainer(model, masker)`` gives."""

from typing import Any

from ..._models.resolve import resolve
from ..._models.transformers import is_pipeline
from ..links import identity
from ..maskers import Image, Impute, Independent, Partition, Tabular, Text, as_masker
from ..models import TransformersPipeline
from ._explainer import Explainer
from ._gradient import DeepExplainer
from ._linear import LinearExplainer
from ._masked import ExactExplainer, PartitionExplainer, PermutationExplainer
from ._tree import TreeExplainer

_ALGORITHMS: dict[str, Any] = {
    "deep": DeepExplainer,
    "exact": ExactExplainer,
    "linear": LinearExplainer,
    "partition": PartitionExplainer,
    "permutation": PermutationExplainer,
    "tree": TreeExplainer,
}
#: The widest rows whose every coalition is tried.
_MOST_EXACT = 10


def chosen(
    model: Any,
    masker: Any = None,
    link: Any = identity,
    algorithm: str = "auto",
    output_names: Any = None,
    feature_names: Any = None,
    linearize_link: bool = True,
    seed: int | None = None,
    **options: Any,
) -> Explainer:
    """The arguments are those of `Explainer`, and `options` go to the one that is chosen."""
    if algorithm != "auto" and algorithm not in _ALGORITHMS:
        raise ValueError(f'algorithm must be "auto" or one of {", ".join(_ALGORITHMS)}, got {algorithm!r}')
    explainer: Explainer
    if algorithm == "deep":
        explainer = DeepExplainer(model, getattr(masker, "table", masker), **options)
    else:
        masker = options.pop("data", None) if masker is None else masker
        is_moments = isinstance(masker, tuple)
        masker = (
            masker
            if is_moments
            else as_masker(masker, Partition if algorithm == "partition" else Independent)
        )
        kind = _ALGORITHMS[_algorithm(model, masker) if algorithm == "auto" else algorithm]
        explainer = kind(model, masker, link=link, linearize_link=linearize_link, **options)
    if explainer.link != link and algorithm == "deep":
        explainer.link = link
        explainer._refuse_link()
    explainer.output_names = explainer.output_names if output_names is None else output_names
    explainer.feature_names = explainer.feature_names if feature_names is None else feature_names
    explainer.seed = seed or 0
    return explainer


def _algorithm(model: Any, masker: Any) -> str:
    if is_pipeline(model) or isinstance(model, TransformersPipeline) or isinstance(masker, Text | Image):
        return "partition"
    is_linear = isinstance(model, tuple) or (hasattr(model, "coef_") and hasattr(model, "intercept_"))
    if isinstance(masker, Impute) or (is_linear and (masker is None or isinstance(masker, Tabular | tuple))):
        return "linear"
    if (masker is None or isinstance(masker, Independent)) and _is_trees(model):
        return "tree"
    is_narrow = isinstance(masker, Tabular) and len(masker.shape) == 2 and masker.shape[1] <= _MOST_EXACT
    return "exact" if is_narrow else "permutation"


def _is_trees(model: Any) -> bool:
    return not callable(model) and resolve(model).trees is not None
