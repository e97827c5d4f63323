"""Joseph's pinned process (eq. 2) as a scikit-learn kernel."""

from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Hyperparameter, Kernel

from bayesroot.core._validation import Floats, as_vector

_PREFIX = "base_kernel__"


class PinnedKernel(Kernel):
    """The covariance of a process that is 0 at `root`.

    With k the base kernel and θ the root, it is (k(x, x′) − k(x, θ) − k(θ, x′) + k(θ, θ))/2: that
    of (δ(x) − δ(θ))/√2 for a process δ with covariance k. Far from θ the variance is k's own.

    Parameters
    ----------
    base_kernel : scikit-learn kernel
        Its hyperparameters are this kernel's. Add a WhiteKernel for noise outside, not inside.
    root : float or array_like of shape (d,)
        Where the process is pinned. It is not learned.

    Examples
    --------
    >>> import bayesroot as br
    >>> from sklearn.gaussian_process.kernels import RBF
    >>> br.PinnedKernel(RBF(1.0), root=2.0).diag([[2.0], [3.0], [50.0]]).round(3)
    array([0.   , 0.393, 1.   ])
    """

    def __init__(self, base_kernel: Kernel, root: Any) -> None:
        self.base_kernel = base_kernel
        self.root = root

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The arguments and, if `deep`, the base kernel's."""
        nested = self.base_kernel.get_params() if deep else {}
        own = {"base_kernel": self.base_kernel, "root": self.root}
        return own | {_PREFIX + name: value for name, value in nested.items()}

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        """The base kernel's."""
        return [
            each._replace(name=_PREFIX + each.name) for each in self.base_kernel.hyperparameters
        ]

    def __call__(self, X: Any, Y: Any = None, eval_gradient: bool = False) -> Any:
        """k(X, Y), and with `eval_gradient` its gradient in the log hyperparameters."""
        if Y is not None:
            if eval_gradient:
                raise ValueError("The gradient exists only for k(X, X). Leave Y out.")
            return _pin(self.base_kernel(self._with_root(X), self._with_root(Y)))
        if eval_gradient:
            matrix, gradient = self.base_kernel(self._with_root(X), eval_gradient=True)
            return _pin(matrix), _pin(gradient)
        return _pin(self.base_kernel(self._with_root(X)))

    def diag(self, X: Any) -> Floats:
        """The variance at each row of X."""
        points = self._with_root(X)
        variance = self.base_kernel.diag(points)
        cross = self.base_kernel(points[:-1], points[-1:])[:, 0]
        return np.asarray((variance[:-1] + variance[-1]) / 2 - cross)

    def is_stationary(self) -> bool:
        """False: the variance grows with the distance from the root."""
        return False

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, PinnedKernel)
            and self.base_kernel == other.base_kernel
            and np.array_equal(self.root, other.root)
        )

    def __repr__(self) -> str:
        return f"PinnedKernel({self.base_kernel!r}, root={self.root!r})"

    def _with_root(self, X: Any) -> Floats:
        points = np.atleast_2d(X)
        return np.vstack([points, as_vector(self.root, "root", points.shape[1])])


def _pin(matrix: Floats) -> Floats:
    """From covariances whose last row and column belong to the root."""
    return (matrix[:-1, :-1] - matrix[:-1, -1:] - matrix[-1:, :-1] + matrix[-1, -1]) / 2
