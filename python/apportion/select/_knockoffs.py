"""Selection with a bound on the false discovery rate."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._base.options import Aggregate, GeneratorKind, Spacing, Statistic, Task, check_keywords, keywords_of
from .._base.players import Groups, default_names, grouped, positions
from .._base.run import Progress, Run, count
from .._results.selection import Selection
from .._tables.readers import as_column, as_table
from .._tables.table import Array, Table


def _aligned(given: Any, table: Table, *, is_square: bool = False) -> Array:
    """Numbers by the features of `table`, in its order if they are labelled with its names."""
    cells = np.array(given, dtype=np.float64)
    labels = [
        str(label) for label in getattr(given, "columns", given.keys() if hasattr(given, "keys") else ())
    ]
    if not table.names or len(set(labels)) < len(labels) or sorted(labels) != sorted(table.names):
        return cells
    order = [labels.index(name) for name in table.names]
    return (
        cells[np.ix_(order, order)] if is_square and cells.shape == (len(order),) * 2 else cells[..., order]
    )


def _generator_options(
    table: Table,
    kind: str,
    *,
    spacing: Spacing = "mvr",
    covariance: Any = None,
    mean: Any = 0.0,
    groups: Groups | None = None,
    components: int = 10,
    entropy: float = 0.1,
    epochs: int = 100,
) -> dict[str, Any]:
    means = np.broadcast_to(_aligned(mean, table), table.width).tolist()
    return {
        "kind": kind,
        "spacing": spacing,
        "known": None
        if covariance is None
        else (means, np.atleast_2d(_aligned(covariance, table, is_square=True))),
        "groups": tuple(grouped(default_names(table.names, table.width), groups)) if groups else None,
        "components": count(components, "components"),
        "entropy": entropy,
        "epochs": count(epochs, "epochs"),
    }


class Generator:
    """A knockoff generator fitted to `X`. It never sees a target, so one fit serves many; it can be pickled.

    Parameters
    ----------
    kind : str
        "auto", "gaussian", "shrunk", "sparse", "pca", "sequential", "forest_scip", "linear_scip", "residual",
        "residual_gan", "gan" or "ddlk". See docs/knockoffs.md.
    spacing : {"mvr", "entropy", "sdp", "equicorrelated"}
        How far Gaussian knockoffs are from their features.
    covariance, mean : array, optional
        The features' true distribution, if it is known to be normal. This makes the guarantee exact.
    groups : mapping, optional
        Columns that are swapped and selected together, for Gaussian knockoffs.
    components, entropy, epochs
        For "pca"; for "ddlk"; and for it and the GANs.
    """

    def __init__(
        self,
        X: Any,
        kind: GeneratorKind = "auto",
        *,
        seed: int = 0,
        threads: int | None = None,
        progress: Progress = None,
        **options: Any,
    ) -> None:
        check_keywords(options, keywords_of(_generator_options), "Generator")
        table = as_table(X)
        self._options = _generator_options(table, kind, **options) | {"names": table.names}
        with Run(threads, progress, seed) as run:
            self._core = _core.Generator(table, self._options, run)

    def sample(
        self, X: Any, *, seed: int = 0, threads: int | None = None, progress: Progress = None
    ) -> Array:
        """One draw of knockoffs. A category comes as the position of its label among the sorted labels."""
        with Run(threads, progress, seed) as run:
            return self._core.sample(self._checked(as_table(X)), run)

    def _checked(self, table: Table) -> Table:
        names = self._options.get("names")
        if names and table.names and table.names != names:
            raise ValueError(
                f"this generator was fitted on the columns {names[:8]}; pass the same, in the same order"
            )
        return table


def knockoffs(
    X: Any,
    y: Any,
    *,
    fdr: float = 0.1,
    generator: GeneratorKind | Generator | Callable[..., Any] | Array = "auto",
    statistic: Statistic = "auto",
    draws: int = 1,
    aggregate: Aggregate = "e_values",
    task: Task = "auto",
    covariates: Any = (),
    screen: int | None = None,
    dropout: float = 0.0,
    tune: bool = False,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress = None,
    **options: Any,
) -> Selection:
    """The features that tell something about `y` that the others do not, with few false discoveries.

    Parameters
    ----------
    fdr : float
        The bound on the expected share of false selections. Either none or at least 1/fdr features are picked.
    generator : str, Generator, function or array
        A kind, with the further options of `Generator`; a fitted one; ``function(X, seed)``; or the knockoffs.
    statistic : str
        "auto", "lasso", "lasso_max", "shap", "saabas", "gain", "cover", "weight", "gini", "mald_forest",
        "mald_network", "holdout" or "mixture".
    draws : int
        More draws steady the selection. `aggregate` "e_values" keeps the guarantee; "mean" does not.
    task : {"auto", "regression", "classification"}
        "auto" takes text, or two values, as classes.
    covariates : columns, optional
        Adjusted for, but not tested.
    screen : int, optional
        Spend a third of the rows on keeping only so many columns.
    dropout, tune
        For the statistics of boosted trees: DART, and Bayesian tuning of the penalties.
    """
    check_keywords(options, keywords_of(_generator_options) + keywords_of(knockoffs), "knockoffs")
    table = as_table(X)
    draws = count(draws, "draws")
    given = []
    fitted = generator if isinstance(generator, Generator) else None
    if fitted:
        fitted._checked(table)
        if options:
            warnings.warn(
                f"a fitted generator keeps its own options, so {', '.join(options)} has no effect",
                stacklevel=2,
            )
    elif callable(generator):
        given = [generator(X, seed + draw) for draw in range(draws)]
    elif not isinstance(generator, str):
        given = [generator]
    kind = generator if isinstance(generator, str) else "auto"
    settings = {
        "fdr": fdr,
        "generator": fitted._options if fitted else _generator_options(table, kind, **options),
        "fitted": fitted._core if fitted else None,
        "given": [np.atleast_2d(_aligned(cells, table)) for cells in given],
        "statistic": statistic,
        "dropout": dropout,
        "tune": tune,
        "draws": draws,
        "aggregate": aggregate,
        "covariates": positions(covariates, default_names(table.names, table.width), "covariates"),
        "screen": None if screen is None else count(screen, "screen"),
    }
    with Run(threads, progress, seed) as run:
        return Selection(_core.knockoffs((table, as_column(y, "y"), task), settings, run))


def threshold(statistics: Any, *, fdr: float = 0.1) -> float:
    """The knockoff+ threshold for your own statistics. Select those at or above it; it may be infinite."""
    return _core.knockoff_threshold(np.asarray(statistics, dtype=np.float64).tolist(), fdr)


def spacing(correlation: Any, *, method: Spacing = "mvr") -> Array:
    """For Gaussian knockoffs: one minus each feature's correlation with its knockoff."""
    matrix = np.array(correlation, dtype=np.float64, ndmin=2)
    if matrix.shape != matrix.T.shape or not matrix.size or not np.allclose(matrix.diagonal(), 1):
        raise ValueError("correlation must be a square matrix with ones on its diagonal")
    with Run() as run:
        return np.array(_core.spacing(matrix, method, run))


class Diagnostics(NamedTuple):
    """How knockoffs compare with their data.

    `swap_auc` is how well boosted trees notice that pairs were swapped, 0.5 for valid knockoffs; `is_told_apart`
    is whether that is clearly above chance. `maac` is the mean angle between a column and its knockoff, and
    `kmmd_p_value` that of a kernel two-sample test.
    """

    swap_auc: float
    is_told_apart: bool
    maac: float
    kmmd_p_value: float


def diagnose(
    X: Any, knockoffs: Any, *, seed: int = 0, threads: int | None = None, progress: Progress = None
) -> Diagnostics:
    """Whether `knockoffs` can be told from `X`. Passing does not prove them valid."""
    table = as_table(X)
    with Run(threads, progress, seed) as run:
        return Diagnostics(*_core.diagnose(table, np.atleast_2d(_aligned(knockoffs, table)), run))
