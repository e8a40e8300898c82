from typing import NamedTuple

from .._base.options import Activation, Penalty


class Recipe(NamedTuple):
    """One way to train the soft trees of `SkinnyRegressor` and `SkinnyClassifier`.

    A soft tree splits on a weighted sum of the features, and sends a share of each row down each branch. A
    feature is dropped when its weights fall below a threshold.

    Parameters
    ----------
    trees : int, default=20
        How many trees there are.
    depth : int, default=2
        How many splits lie on each path.
    rate : float, default=0.03
        The step size of gradient descent.
    ridge : float, default=1.0
        The penalty on the splits' squared weights, which shrinks idle features toward the threshold.
    batch : int, default=32
        The rows per step.
    steps : int, default=4000
        About how many steps are taken.
    activation : {"logistic", "smooth_step"}, default="logistic"
        The curve that turns a split's sum into the shares of its branches. "smooth_step" reaches exactly 0
        and 1.
    penalty : {"budget", "count", "group_lasso"}, default="budget"
        How features are dropped. "budget" raises the threshold stage by stage. "count" charges a cost per
        feature, which rises toward `strength`. "group_lasso" penalises the norm of each feature's weights by
        `strength`.
    strength : float, default=0.0
        The size of the penalty, for "count" and "group_lasso".
    pace : float, default=0.001
        For "count": how fast the cost rises with each step.

    Examples
    --------
    >>> import apportion as ap
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(200, 3))
    >>> quick = ap.trees.Recipe(trees=5, steps=500)
    >>> ap.trees.SkinnyRegressor(1, recipes=[quick]).fit(X, X[:, 2]).selection_.names
    ['x2']
    """

    trees: int = 20
    depth: int = 2
    rate: float = 0.03
    ridge: float = 1.0
    batch: int = 32
    steps: int = 4000
    activation: Activation = "logistic"
    penalty: Penalty = "budget"
    strength: float = 0.0
    pace: float = 0.001
