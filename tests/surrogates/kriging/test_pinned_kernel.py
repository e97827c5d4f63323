import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, DotProduct, WhiteKernel

import bayesroot as br

X = np.random.default_rng(0).uniform(-2, 2, (7, 2))


def test_matches_equation_2():
    x, root, tau, decay = X[:, :1], 0.4, 3.0, 0.7
    kernel = br.PinnedKernel(ConstantKernel(tau**2) * RBF((2 * decay) ** -0.5), root)
    to_root = np.exp(-decay * (x - root) ** 2)
    expected = tau**2 / 2 * (1 - to_root - to_root.T + np.exp(-decay * (x - x.T) ** 2))
    assert_allclose(kernel(x), expected, atol=1e-13)
    assert_allclose(kernel(x, x[:3]), expected[:, :3], atol=1e-13)
    assert_allclose(kernel.diag(x), np.diag(expected), atol=1e-13)


def test_pins_a_base_kernel_that_is_not_stationary():
    root = np.array([0.5, -1.0])
    assert_allclose(br.PinnedKernel(DotProduct(), root)(X), (X - root) @ (X - root).T / 2)


def test_gradient_matches_differences():
    kernel = br.PinnedKernel(2.0 * RBF([0.7, 1.5]), [0.1, 0.2]) + WhiteKernel(0.1)
    _, gradient = kernel(X, eval_gradient=True)
    assert gradient.shape == (7, 7, 4)
    for index, step in enumerate(1e-6 * np.eye(4)):
        above, below = (kernel.clone_with_theta(kernel.theta + h)(X) for h in (step, -step))
        assert_allclose(gradient[..., index], (above - below) / 2e-6, atol=1e-7)


def test_a_fitted_process_is_zero_at_the_root():
    x = np.linspace(0, 3, 12)[:, None]
    kernel = br.PinnedKernel(1.0 * RBF(0.3), 1.0)
    process = GaussianProcessRegressor(kernel, alpha=1e-4).fit(x, np.sin(x[:, 0] - 1))
    assert_allclose(process.predict([[1.0]], return_std=True), 0, atol=1e-7)
    assert process.kernel_.base_kernel.k2.length_scale > 1
    assert clone(kernel) == kernel != process.kernel_


def test_a_root_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match="root has 3 values"):
        br.PinnedKernel(RBF(), [0, 1, 2])(X)
