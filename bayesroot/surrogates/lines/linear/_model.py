"""A Bayesian straight line on the link scale."""

from bayesroot.core._method import Task

from .._model import LineEstimator
from ._search import LinearSearch


class LinearModel(LineEstimator):
    """A straight line on the link scale, for when you trust the link.

    Each point goes where it is expected to shrink the variance of the root most, which for an
    extreme quantile is often far from the root. The answer is only as good as the link; where that
    is in doubt, use `MultiscaleModel`. It serves one unknown, and every kind of response.

    For a continuous response the priors are flat: the line is that of least squares, and the
    interval is Fieller's. For a binary or count response the priors are weak and follow from the
    bounds, so the answer is defined before 0s and 1s overlap.

    Attributes
    ----------
    root_, slope_ : float
        The slope is on the link scale, and in log x with ``scale="log"``.
    noise_sd_ : float or None
        Of one replicate of a continuous response, where it was learned.

    Examples
    --------
    >>> import bayesroot as br
    >>> def fires(height, rng):
    ...     return height > rng.normal(10, 1)
    >>> probit, model = br.Binary("probit"), br.LinearModel()
    >>> result = br.find_root(fires, (0, 25), target=0.99, response=probit, method=model, seed=0)
    >>> low, high = result.interval()
    >>> 11 < low < 12.33 < high < 15
    True
    """

    def _search(self, task: Task) -> LinearSearch:
        return LinearSearch(task, self._with_curve)
