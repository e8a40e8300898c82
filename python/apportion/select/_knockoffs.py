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
    """Learn to draw knockoffs: fake columns that look like those of `X`, but are made without any target.

    One fit therefore serves many targets. Pass it to `knockoffs` as its `generator`. It can be pickled.

    Parameters
    ----------
    X : table of shape (rows, features)
        The rows to imitate.
    kind : str, default="auto"
        How the knockoffs are made. "auto" is "gaussian" for numbers, and "sequential" if there are
        categories. The others are "shrunk", "sparse", "pca", "forest_scip", "linear_scip", "residual",
        "residual_gan", "gan" and "ddlk"; docs/knockoffs.md compares them.
    seed : int, default=0
        Seeds the random draws.
    threads : int, optional
        How many threads to use; by default every core.
    progress : bool or function, optional
        Whether to show a progress bar, or a function that gets the share done.
    **options
        The settings below.

    Other Parameters
    ----------------
    spacing : {"mvr", "entropy", "sdp", "equicorrelated"}, default="mvr"
        The rule for how much Gaussian knockoffs differ from their features; see `spacing`.
    covariance : array of shape (features, features), optional
        The features' true covariance, if they are known to be normal. This makes the guarantee exact.
    mean : float or array of shape (features,), default=0.0
        Their true means, to go with `covariance`.
    groups : mapping, optional
        ``{"name": [columns]}``: columns that are selected together, for Gaussian knockoffs.
    components : int, default=10
        For "pca", the number of principal components.
    entropy : float, default=0.1
        For "ddlk", the reward for knockoffs that differ from the data.
    epochs : int, default=100
        For "ddlk" and the GANs, the most passes over the rows in training.

    Examples
    --------
    >>> import apportion as ap
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 8))
    >>> y = X[:, :4].sum(axis=1) + 0.1 * rng.normal(size=200)
    >>> generator = ap.select.Generator(X, covariance=np.eye(8))
    >>> ap.select.knockoffs(X, y, fdr=0.25, generator=generator).guarantee
    'exact'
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
        """Draw one knockoff for each cell of `X`.

        Parameters
        ----------
        X : table of shape (rows, features)
            Rows with the columns that the generator was fitted on, in the same order.
        seed : int, default=0
            Seeds the random draws.
        threads : int, optional
            How many threads to use; by default every core.
        progress : bool or function, optional
            Whether to show a progress bar, or a function that gets the share done.

        Returns
        -------
        array of shape (rows, features)
            The knockoffs, on the scale of `X`. A category comes as the position of its label among the sorted
            labels.

        Examples
        --------
        >>> import apportion as ap
        >>> import numpy as np
        >>> X = np.random.default_rng(0).normal(size=(200, 3))
        >>> ap.select.Generator(X).sample(X).shape
        (200, 3)
        """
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
    weights: Any = None,
    dropout: float = 0.0,
    tune: bool = False,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress = None,
    **options: Any,
) -> Selection:
    """Select the features that tell something about `y` that the others do not, with few false discoveries.

    Each column gets a knockoff, a fake twin that is made without looking at `y`. A feature is selected if a
    model finds it clearly more useful than its twin. The rows must be independent of each other.

    Parameters
    ----------
    X : table of shape (rows, features)
        The candidate features; at least 10 rows.
    y : array of shape (rows,)
        Each row's target.
    fdr : float, default=0.1
        The bound on the expected share of false selections. Either none or at least 1/fdr features are
        picked.
    generator : str, Generator, function or array, default="auto"
        Where the knockoffs come from. "auto" suits skew, gaps, text and dependent columns. Or give a `kind`
        of `Generator`, a fitted one, ``function(X, seed)`` that returns them, or the knockoffs themselves,
        shaped like `X`.
    statistic : str, default="auto"
        How a feature's usefulness is measured. "auto" gives the odds that `y` follows a feature and not its
        knockoff, through lines, curves and pairs. With another generator, it adds the lasso's coefficients
        and the Shapley values of boosted trees on what the lasso leaves. The others are "lasso", "lasso_max",
        "shap", "saabas", "gain", "cover", "weight", "gini", "mald_forest", "mald_network", "holdout" and
        "mixture"; see docs/knockoffs.md.
    draws : int, default=1
        How many sets of knockoffs are drawn. With more, the selection varies less by seed, but may miss more.
    aggregate : {"e_values", "mean"}, default="e_values"
        How several draws are combined. "e_values" keeps the bound on false selections; "mean" does not.
    task : {"auto", "regression", "classification"}, default="auto"
        Whether `y` holds numbers or classes. "auto" takes text, or two distinct values, as classes.
    covariates : sequence of str or int, optional
        Columns that stay in the model, but are not tested.
    screen : int, optional
        Spend a third of the rows on keeping only so many columns, and test those on the other rows.
    weights : array of shape (rows,), optional
        How much each row counts, such as survey weights. Only their ratios matter, and a row of weight zero is
        left out. The rows must still be independent, so a weight is not a count of repeats.
    dropout : float, default=0.0
        For the statistics of boosted trees: the chance that an earlier round is dropped while a new one is
        fitted.
    tune : bool, default=False
        For the statistics of boosted trees: whether their penalties are tuned first.
    seed : int, default=0
        Seeds the random draws.
    threads : int, optional
        How many threads to use; by default every core.
    progress : bool or function, optional
        Whether to show a progress bar, or a function that gets the share done.
    **options
        `spacing`, `covariance`, `mean`, `groups`, `components`, `entropy` and `epochs`, as for `Generator`.

    Returns
    -------
    Selection
        The picked features, and a statistic for each of all features. It adds the `threshold` that a
        statistic had to reach, or, when draws are combined by e-values, `e_values` and `e_threshold`.

    Examples
    --------
    >>> import apportion as ap
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 8))
    >>> y = X[:, :4].sum(axis=1) + 0.1 * rng.normal(size=200)
    >>> selection = ap.select.knockoffs(X, y, fdr=0.25, statistic="lasso")
    >>> selection.support[:4].tolist(), selection.guarantee
    ([True, True, True, True], 'approximate')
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
        "weights": None if weights is None else np.asarray(weights, dtype=np.float64).reshape(-1).tolist(),
    }
    with Run(threads, progress, seed) as run:
        return Selection(_core.knockoffs((table, as_column(y, "y"), task), settings, run))


def threshold(statistics: Any, *, fdr: float = 0.1) -> float:
    """Find the cut-off for knockoff statistics that you computed yourself, by the knockoff+ rule.

    Parameters
    ----------
    statistics : array of shape (features,)
        How much more useful each feature is than its knockoff; negative if the knockoff wins.
    fdr : float, default=0.1
        The bound on the expected share of false selections.

    Returns
    -------
    float
        Select the features whose statistic is at least this. It is infinite if none can be selected.

    Examples
    --------
    >>> import apportion as ap
    >>> ap.select.threshold([5, 4, 3, 2, -1, 0.5], fdr=0.25)
    2.0
    """
    return _core.knockoff_threshold(np.asarray(statistics, dtype=np.float64).tolist(), fdr)


def spacing(correlation: Any, *, method: Spacing = "mvr") -> Array:
    """Compute how different from its feature each Gaussian knockoff is made. More different gives more power.

    Parameters
    ----------
    correlation : array of shape (features, features)
        The features' correlation matrix.
    method : {"mvr", "entropy", "sdp", "equicorrelated"}, default="mvr"
        "mvr" and "entropy" make each feature hard to reconstruct from all other columns, by two measures.
        "sdp" makes the sum of the results largest, and "equicorrelated" gives every feature the same.

    Returns
    -------
    array of shape (features,)
        One minus each feature's correlation with its knockoff.

    Examples
    --------
    >>> import apportion as ap
    >>> ap.select.spacing([[1, 0.8], [0.8, 1]], method="equicorrelated").round(2).tolist()
    [0.4, 0.4]
    """
    matrix = np.array(correlation, dtype=np.float64, ndmin=2)
    if matrix.shape != matrix.T.shape or not matrix.size or not np.allclose(matrix.diagonal(), 1):
        raise ValueError("correlation must be a square matrix with ones on its diagonal")
    with Run() as run:
        return np.array(_core.spacing(matrix, method, run))


class Diagnostics(NamedTuple):
    """How knockoffs compare with their data, as `diagnose` reports it.

    Attributes
    ----------
    swap_auc : float
        How well boosted trees notice that columns were swapped with their knockoffs, as the area under the
        ROC curve. It is near 0.5 for valid knockoffs.
    is_told_apart : bool
        Whether that is clearly above chance.
    maac : float
        The mean angle between a centred column and its knockoff, in radians up to a right angle. Larger
        promises more power.
    kmmd_p_value : float
        The p-value of a kernel test that the rows and their knockoffs have the same distribution.

    Examples
    --------
    >>> import apportion as ap
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(200, 3))
    >>> ap.select.diagnose(X, X + 10).is_told_apart
    True
    """

    swap_auc: float
    is_told_apart: bool
    maac: float
    kmmd_p_value: float


def diagnose(
    X: Any, knockoffs: Any, *, seed: int = 0, threads: int | None = None, progress: Progress = None
) -> Diagnostics:
    """Test whether knockoffs can be told from the real columns. Passing does not prove them valid.

    Parameters
    ----------
    X : table of shape (rows, features)
        The real rows.
    knockoffs : array of shape (rows, features)
        Their knockoffs, such as `Generator.sample` gives.
    seed : int, default=0
        Seeds the random draws.
    threads : int, optional
        How many threads to use; by default every core.
    progress : bool or function, optional
        Whether to show a progress bar, or a function that gets the share done.

    Returns
    -------
    Diagnostics
        Four figures, of which `is_told_apart` is the verdict.

    Examples
    --------
    >>> import apportion as ap
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(200, 3))
    >>> ap.select.diagnose(X, ap.select.Generator(X).sample(X)).is_told_apart
    False
    """
    table = as_table(X)
    with Run(threads, progress, seed) as run:
        return Diagnostics(*_core.diagnose(table, np.atleast_2d(_aligned(knockoffs, table)), run))
