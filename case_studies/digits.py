"""How many training images give 95% accuracy on scikit-learn's digits.

An evaluation trains a support vector classifier on n random images, and scores it on 500 others.
No formula gives the truth, so brute force stands in: the root of a line through many evaluations
on either side.
"""

import numpy as np
from _outside import report
from benchmarks._report import run
from sklearn.datasets import load_digits
from sklearn.svm import SVC

import bayesroot as br

IMAGES, LABELS = load_digits(return_X_y=True)
HELD_OUT = 500


def accuracy(n: int, rng: np.random.Generator) -> float:
    order = rng.permutation(len(LABELS))
    train, test = order[:n], order[-HELD_OUT:]
    return SVC().fit(IMAGES[train], LABELS[train]).score(IMAGES[test], LABELS[test])


def brute_force(near: float, repeats: int) -> tuple[float, float]:
    """The root and its standard error, from fresh evaluations 8% below and above `near`."""
    rng, sizes = np.random.default_rng(1), np.rint(near * np.array([0.92, 1.08])).astype(int)
    scores = np.array([[accuracy(n, rng) for _ in range(repeats)] for n in sizes])
    means, slope = scores.mean(axis=1), np.diff(scores.mean(axis=1))[0] / np.diff(sizes)[0]
    root = sizes[0] + (0.95 - means[0]) / slope
    shares = np.array([sizes[1] - root, root - sizes[0]]) / np.diff(sizes)[0]
    return root, np.sqrt(shares**2 @ scores.var(axis=1, ddof=1) / repeats) / abs(slope)


def main(quick: bool = False) -> None:
    runs, budget, repeats = (1, 25, 5) if quick else (20, 100, 700)
    results = [
        br.find_root(
            accuracy, (30, 1200), target=0.95, scale="log", step=1, budget=budget, seed=seed
        )
        for seed in range(runs)
    ]
    truth, se = brute_force(results[0].root, repeats)
    report(results, truth, None if quick else "digits", "training images", "accuracy")
    print(f"\nBy brute force, from {2 * repeats:,} evaluations: {truth:.1f} ± {se:.1f}")
    print(f"Enough images, with 95% confidence: {np.ceil(results[0].quantile(0.95)):.0f}")


if __name__ == "__main__":
    run(main)
