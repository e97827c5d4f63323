"""Other ways to find a noisy root, each given the bounds, the target and a budget.

Every peer returns (root, low, high), with NaN for what it does not give.
"""

import contextlib
import warnings
from typing import Any

import numpy as np
from scipy import optimize, special
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

import bayesroot as br

Answer = tuple[float, float, float]
Problem = br.problems.Problem
Generator = np.random.Generator


def bayesroot_default(problem: Problem, budget: int, rng: Generator) -> Answer:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.RootWarning)  # scored like any other answer
        result = br.find_root(problem.simulate, **problem.settings, budget=budget, seed=rng)
    return result.root, *result.interval()


def sklearn_loop(problem: Problem, budget: int, rng: Generator) -> Answer:
    """A Gaussian process, refitted at each step; the next point is the root of its mean."""
    low, high = problem.bounds
    kernel = ConstantKernel() * Matern(0.3, nu=2.5) + WhiteKernel(0.01, (1e-10, 1e2))
    model = GaussianProcessRegressor(kernel, normalize_y=True)
    grid = np.linspace(0, 1, 201)
    u, y = list(np.linspace(0.1, 0.9, 5)), []
    for n in range(budget):
        y.append(problem.simulate(low + u[n] * (high - low), rng) - problem.target)
        if len(y) == len(u):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                model.fit(np.array(u)[:, None], y)
            u.append(_crossing(grid, model.predict(grid[:, None]), u[-1]))
    # The delta method, with the sd of the mean function: the white noise is taken out.
    mean, sd = model.predict(u[-1] + np.array([[-1e-4], [0], [1e-4]]), return_std=True)
    variance = max(sd[1] ** 2 - model.kernel_.k2.noise_level * np.var(y), 0)
    reach = 1.96 * np.sqrt(variance) * 2e-4 / (abs(mean[2] - mean[0]) + 1e-300)
    return tuple(low + (u[-1] + np.array([0, -reach, reach])) * (high - low))


def _crossing(grid: np.ndarray, mean: np.ndarray, near: float) -> float:
    i = np.flatnonzero(mean[:-1] * mean[1:] < 0)
    if len(i) == 0:
        return float(grid[np.abs(mean).argmin()])
    roots = grid[i] - mean[i] * (grid[i + 1] - grid[i]) / (mean[i + 1] - mean[i])
    return float(roots[np.abs(roots - near).argmin()])


def brentq_on_means(problem: Problem, budget: int, rng: Generator) -> Answer:
    """Ten calls, each the mean of a tenth of the budget."""

    def mean(x: float) -> float:
        return problem.simulate_many(x, rng, budget // 10).mean() - problem.target

    try:
        return optimize.brentq(mean, *problem.bounds, maxiter=8, disp=False), np.nan, np.nan
    except ValueError:  # the means at the two bounds had the same sign
        return np.nan, np.nan, np.nan


class _BudgetSpentError(Exception):
    pass


def noisyopt_bisect(problem: Problem, budget: int, rng: Generator) -> Answer:
    """Bisection with a test at each point. It has no budget, so its latest point is its answer."""
    import noisyopt

    calls: list[float] = []

    def f(x: float) -> float:
        if len(calls) == budget:
            raise _BudgetSpentError
        calls.append(x)
        return problem.simulate(x, rng) - problem.target

    root = None
    with contextlib.suppress(_BudgetSpentError), np.errstate(all="ignore"):
        averaged = noisyopt.AveragedFunction(f, N=3)
        root = noisyopt.bisect(averaged, *problem.bounds, testkwargs={}, outside="extrapolate")
    return calls[-1] if root is None else root, np.nan, np.nan


def quest_plus(problem: Problem, budget: int, rng: Generator) -> Answer:
    """QUEST+ on a grid of probit curves, with the two floors and the lapses usual in its field."""
    import questplus

    low, high = problem.bounds
    parameters: dict[str, Any] = {
        "mean": np.linspace(low, high, 61),
        "sd": (high - low) * np.geomspace(0.01, 0.5, 10),
        "lower_asymptote": np.array([0.0, 0.5] if problem.target > 0.5 else [0.0]),
        "lapse_rate": np.array([0.001, 0.02]),
    }
    quest = questplus.QuestPlus(
        stim_domain={"intensity": np.linspace(low, high, 61)},
        param_domain=parameters,
        outcome_domain={"response": ["yes", "no"]},
        func="norm_cdf",
        stim_scale="linear",
    )
    for _ in range(budget):
        stimulus = quest.next_stim
        outcome = "yes" if problem.simulate(stimulus["intensity"], rng) else "no"
        quest.update(stim=stimulus, outcome={"response": outcome})
    mean, sd, floor, lapse = np.meshgrid(*parameters.values(), indexing="ij")
    roots = (mean + sd * special.ndtri((problem.target - floor) / (1 - floor - lapse))).ravel()
    weight = quest.posterior.transpose(*parameters).to_numpy().ravel()
    order = np.argsort(roots)
    ends = roots[order][np.searchsorted(np.cumsum(weight[order]), [0.025, 0.975])]
    return float(weight @ roots), ends[0], ends[1]
