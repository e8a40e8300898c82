"""The names that each option takes. A test compares them with the engine's."""

import difflib
import inspect
from collections.abc import Callable, Iterable
from typing import Any, Literal, TypeAlias

Activation: TypeAlias = Literal["logistic", "smooth_step"]
Aggregate: TypeAlias = Literal["e_values", "mean"]
Bandit: TypeAlias = Literal["random", "learned", "budget", "context_free", "fidelity"]
Correction: TypeAlias = Literal["none", "bonferroni", "holm", "bh", "by"]
Criterion: TypeAlias = Literal["gain", "gain_ratio", "gini"]
Estimator: TypeAlias = Literal[
    "auto",
    "exact",
    "adaptive",
    "oddshap",
    "polyshap",
    "leverageshap",
    "kernelshap",
    "kernel_banzhaf",
    "permutation",
    "monte_carlo",
    "msr",
    "svarm",
    "stratified_svarm",
    "stratified_svarm_uniform",
    "stratified_svarm_plus",
    "stratified_svarm_plus_uniform",
]
Family: TypeAlias = Literal["depth_first", "ordered"]
GeneratorKind: TypeAlias = Literal[
    "auto",
    "gaussian",
    "shrunk",
    "sparse",
    "pca",
    "sequential",
    "forest_scip",
    "linear_scip",
    "residual",
    "residual_gan",
    "gan",
    "ddlk",
]
GraphRemoval: TypeAlias = Literal["mean", "zeros", "ones", "delete", "silence"]
Guarantee: TypeAlias = Literal["exact", "approximate", "none"]
Mask: TypeAlias = Literal["auto", "mean", "median", "quantile", "mode", "alternative", "flip", "nearest"]
ModelRemoval: TypeAlias = Literal[
    "interventional",
    "conditional",
    "gaussian",
    "copula",
    "empirical",
    "separate",
    "surrogate_direct",
    "surrogate",
    "surrogate_per_size",
    "surrogate_zeros",
]
Optimizer: TypeAlias = Literal["adam", "ascent"]
OrderingKind: TypeAlias = Literal["activation", "pruning"]
Output: TypeAlias = Literal["raw", "probability", "log_loss", "margin"]
Precision: TypeAlias = Literal["float64", "float32"]
ReasonKind: TypeAlias = Literal["inflated", "abductive", "path"]
RegressorKind: TypeAlias = Literal["auto", "linear", "boosting"]
Route: TypeAlias = Literal["auto", "graph", "search"]
Sampling: TypeAlias = Literal["uniform", "connected", "mixture", "edge_flips", "triangle_flips"]
Scheme: TypeAlias = Literal["hierarchical", "leaf"]
Score: TypeAlias = Literal["auto", "squared", "absolute", "pinball", "log_loss"]
SearchMethod: TypeAlias = Literal["backward", "plain_backward", "exact"]
Spacing: TypeAlias = Literal["mvr", "entropy", "sdp", "equicorrelated"]
Statistic: TypeAlias = Literal[
    "auto",
    "lasso",
    "lasso_max",
    "shap",
    "saabas",
    "gain",
    "cover",
    "weight",
    "gini",
    "mald_forest",
    "mald_network",
    "holdout",
    "mixture",
]
Status: TypeAlias = Literal["proved", "refuted", "unknown"]
Stopping: TypeAlias = Literal["abstract", "heuristic", "static", "majority", "none", "lookup", "learned"]
Surrogate: TypeAlias = Literal[
    "auto", "exact", "kernel", "tensor", "chain", "chain_bfs", "chain_random", "coarse"
]
Task: TypeAlias = Literal["auto", "regression", "classification"]
TreeOrder: TypeAlias = Literal["given", "greedy"]
TreeRemoval: TypeAlias = Literal[
    "auto", "path_dependent", "interventional", "leaf", "leaf_normalized", "discrete"
]

# The engine keeps no list of the rest.
Attention: TypeAlias = Literal["edge", "node"]
BaselineKind: TypeAlias = Literal["mean", "median", "min", "max", "zero"]
Distance: TypeAlias = Literal["tv", "kl", "js"]
GmtVariant: TypeAlias = Literal["sam", "lin", "gsat"]
GraphFormat: TypeAlias = Literal["dot", "svg", "html", "c", "java", "py"]
LearnerKind: TypeAlias = Literal["boosting", "forest", "tree"]
Library: TypeAlias = Literal["pandas", "polars", "pyarrow"]
Penalty: TypeAlias = Literal["budget", "count", "group_lasso"]
Pooling: TypeAlias = Literal["sum", "mean"]
Shortcut: TypeAlias = Literal["loo", "gcv"]
TextSplit: TypeAlias = Literal["words", "tokens", "sentences"]
ValueName: TypeAlias = Literal["shapley", "banzhaf"]
WeightedLayer: TypeAlias = Literal["first", "last", "mean"]


def keywords_of(function: Callable[..., Any]) -> list[str]:
    """The names of its keyword-only parameters."""
    parameters = inspect.signature(function).parameters.values()
    return [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]


def check_keywords(given: Iterable[str], known: Iterable[str], caller: str) -> None:
    """Raise Python's own error for a keyword that `caller` does not take, with the nearest that it does."""
    known = list(known)
    for keyword in given:
        if keyword not in known:
            nearest = difflib.get_close_matches(keyword, known, 1)
            hint = f"did you mean {nearest[0]!r}?" if nearest else f"it takes {', '.join(sorted(known))}"
            raise TypeError(f"{caller}() got an unexpected keyword argument {keyword!r}; {hint}")
