"""Figure 1 of Simon (1998): the root of f(x) = c·x on [−10, 10], in normal noise of sd σ.

Robbins-Monro has the gain 1/n. The natural procedure is zero-mean Kriging with the covariance
exp(−|x − x′|) and known noise. As in the paper, both are scored by the point that they would try
next. The default method is scored by its root, or by its next point if it reports none.
Pass --quick for a smoke run.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.gaussian_process.kernels import Matern

import bayesroot as br

SLOPES, NOISES, SIZES = (0.5, 1, 2, 5, 10), (0.1, 1, 10), (50, 100, 200)
METHODS: dict[str, Callable[[float], Any]] = {
    "Robbins-Monro": lambda sd: br.RobbinsMonro(a=1, n0=0, alpha=1),
    "natural": lambda sd: br.ZeroMeanKriging(Matern(1.0, "fixed", nu=0.5), noise_sd=sd),
    "default": lambda sd: None,
}
# The paper's errors from 25 runs: a row per slope, and the three sizes for each noise level.
PAPER = {
    "Robbins-Monro": [
        [0.0290, 0.0211, 0.0150, 0.326, 0.258, 0.192, 3.171, 2.290, 1.653],
        [0.0109, 0.0099, 0.0086, 0.142, 0.0929, 0.0764, 1.377, 0.964, 0.622],
        [0.0080, 0.0052, 0.0042, 0.0775, 0.0481, 0.0343, 0.923, 0.484, 0.308],
        [0.0039, 0.0029, 0.0031, 0.0486, 0.0335, 0.0230, 0.514, 0.261, 0.276],
        [0.0035, 0.0020, 0.0013, 0.0331, 0.0249, 0.0163, 0.282, 0.277, 0.192],
    ],
    "natural": [
        [0.0407, 0.0277, 0.0195, 0.315, 0.263, 0.242, 4.571, 3.960, 2.722],
        [0.0245, 0.0124, 0.0072, 0.203, 0.119, 0.118, 2.394, 2.328, 1.166],
        [0.0076, 0.0030, 0.0026, 0.105, 0.0678, 0.0400, 1.041, 0.602, 0.387],
        [0.0038, 0.0015, 0.0017, 0.0197, 0.0318, 0.0207, 0.305, 0.169, 0.148],
        [0.0015, 0.0010, 0.0007, 0.0175, 0.0084, 0.0076, 0.191, 0.0990, 0.0631],
    ],
}


def run(method: Any, slope: float, sd: float, sizes: tuple[int, ...], seed: int) -> list[float]:
    """The estimates after each number of evaluations, which are also their errors."""
    study, estimates = br.Study((-10, 10), method=method, seed=seed), []
    for done in range(sizes[-1] + 1):
        trial = study.ask()
        if done in sizes:
            with warnings.catch_warnings(action="ignore", category=br.RootWarning):
                root = study.result().root if method is None else np.nan
            estimates.append(trial.x if np.isnan(root) else root)
        study.tell(trial, slope * trial.x + trial.rng.normal(0, sd))
    return estimates


def main(quick: bool = False) -> None:
    runs, slopes, sizes = (2, SLOPES[:1], SIZES[:1]) if quick else (30, SLOPES, SIZES)
    print("| c | σ | n | limit | Robbins-Monro | paper | natural | paper | default |")
    print("|---" * 9 + "|")
    over_limit: dict[str, list[np.ndarray]] = {name: [] for name in METHODS}
    paper_over_limit: dict[str, list[float]] = {name: [] for name in PAPER}
    for i, j in np.ndindex(len(slopes), len(NOISES)):
        slope, sd, first = slopes[i], NOISES[j], 1000 * (3 * i + j)
        limits = sd / slope / np.sqrt(sizes)
        rows = [
            f"| {slope} | {sd} | {n} | {limit:.2g} " for n, limit in zip(sizes, limits, strict=True)
        ]
        for name, make in METHODS.items():
            squares = np.square([run(make(sd), slope, sd, sizes, first + s) for s in range(runs)])
            rmse = np.sqrt(squares.mean(axis=0))
            se = squares.std(axis=0, ddof=1) / np.sqrt(runs) / (2 * rmse)
            # The sizes share their runs, so they count as one figure in the summary.
            spread = (squares / rmse**2).mean(axis=1).std(ddof=1) / np.sqrt(runs) / 2
            over_limit[name].append(np.array([np.log(rmse / limits).mean(), spread]))
            for k in range(len(sizes)):
                rows[k] += f"| {rmse[k]:.3g} ± {se[k]:.2g} "
                if name in PAPER:
                    rows[k] += f"| {PAPER[name][i][3 * j + k]} "
                    paper_over_limit[name].append(np.log(PAPER[name][i][3 * j + k] / limits[k]))
        print("\n".join(f"{row}|" for row in rows), flush=True)

    print(f"\nRMSE over the limit, geometric mean of all cells, {runs} runs each:\n")
    print("| method | ours | paper |\n|---|---|---|")
    for name, cells in over_limit.items():
        logs, spreads = np.transpose(cells)
        ratio = np.exp(logs.mean())
        error = ratio * np.linalg.norm(spreads) / len(logs)
        theirs = f"{np.exp(np.mean(paper_over_limit[name])):.2f}" if name in PAPER else ""
        print(f"| {name} | {ratio:.2f} ± {error:.2f} | {theirs} |")


if __name__ == "__main__":
    main(quick="--quick" in sys.argv)
