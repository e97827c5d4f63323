"""The size per group at which a two-sample t-test has 80% power: effect 0.5 sd, two-sided 5%."""

import numpy as np
from scipy import stats

import bayesroot as br


def rejects(n: int, rng: np.random.Generator, size: int) -> np.ndarray:
    """Simulate `size` experiments with n per group, and say which were significant."""
    control, treated = rng.normal(0, 1, (size, n)), rng.normal(0.5, 1, (size, n))
    return stats.ttest_ind(control, treated, axis=1).pvalue < 0.05


def main(quick: bool = False) -> br.Result:
    result = br.find_root(
        rejects, (10, 300), target=0.8, response="binary", step=1, xtol=3 if quick else 0.5, seed=0
    )
    print(result)
    print("The exact answer is 63.77.")
    return result


if __name__ == "__main__":
    main()
