"""What `posterior()` costs: at first, and again, beside a plain PyMC model that is sampled afresh.

The plain model is Joseph's slope error model, with four parameters and the process integrated out.
It takes 2 chains of 500 + 500 steps. Every model runs once before it is timed. PyTensor also keeps
compiled code on disk, so the script starts from an empty cache, and times the plain model a second
time on data that it has seen. Times are CPU seconds. Pass --quick for a smoke run of ours alone.
"""

import atexit
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import bayesroot as br

SETTINGS = {"root_prior": (3, 1), "slope_prior": (6, 1), "tau": (0, 5), "decay": (0, 100)}
NOISE_SD = 0.5
METHODS = [
    br.SlopeErrorModel(noise_sd=NOISE_SD, **SETTINGS),
    br.AdditiveErrorModel(noise_sd=NOISE_SD, **SETTINGS),
    br.MultiscaleModel(),
    br.LinearModel(),
    br.UniversalKriging(),
]

FIRST_CALL = """
import time, numpy as np, bayesroot as br
x = np.linspace(0, 4, 20)
result = br.fit(x, x - 2 + np.random.default_rng(1).normal(0, 0.5, 20), method=br.{}())
start = time.process_time()
import arviz, pymc
imported = time.process_time()
result.posterior(seed=0)
print(imported - start, time.process_time() - start)
"""


def first_calls() -> None:
    """Each in a new process with an empty cache, which would hold anything that was compiled."""
    print("| model | import | import and first call | ratio | modules compiled |")
    print("|---" * 5 + "|")
    for name in ("MultiscaleModel", "LinearModel"):
        with tempfile.TemporaryDirectory() as cache:
            flags = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={cache}"}
            out = subprocess.check_output(
                [sys.executable, "-c", FIRST_CALL.format(name)], env=flags
            )
            compiled = len(list(Path(cache).rglob("*.so")))
        imports, total = map(float, out.split())
        print(f"| {name} | {imports:.1f} | {total:.1f} | {total / imports:.2f} | {compiled} |")
    print()


def observe(count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 3, count)
    return x, np.exp(x) + 2 * x - 5 + rng.normal(0, NOISE_SD, count)


def plain(x: np.ndarray, y: np.ndarray, seed: int) -> Any:
    import pymc as pm

    with pm.Model():
        root = pm.Normal("root", *SETTINGS["root_prior"])
        slope = pm.Normal("slope", *SETTINGS["slope_prior"])
        tau, decay = pm.Uniform("tau", *SETTINGS["tau"]), pm.Uniform("decay", *SETTINGS["decay"])
        u = x - root
        signal = tau**2 * u[:, None] * pm.math.exp(-decay * np.subtract.outer(x, x) ** 2) * u
        pm.MvNormal("y", slope * u, cov=signal + NOISE_SD**2 * np.eye(len(x)), observed=y)
        options = {"chains": 2, "cores": 1, "progressbar": False, "random_seed": seed}
        return pm.sample(500, tune=500, nuts_sampler="pymc", **options)


def ours(method: Any, x: np.ndarray, y: np.ndarray, seed: int) -> Any:
    with warnings.catch_warnings(action="ignore", category=br.RootWarning):
        return br.fit(x, y, method=method).posterior(seed=seed)


def measure(sample: Callable[..., Any], repeats: int) -> np.ndarray:
    """Seconds, R-hat and ESS of each call after the first, on ever more data."""
    import arviz as az

    rows = []
    for call in range(repeats + 1):
        start = time.process_time()
        draws = sample(*observe(20 + 2 * call, call), call)
        seconds = time.process_time() - start
        root = draws["posterior"]["root"].to_dataset()
        rows.append([seconds, float(az.rhat(root)["root"]), float(az.ess(root)["root"])])
    return np.array(rows[1:])


def main(quick: bool = False) -> None:
    import pymc as pm  # not at the top, because it reads its cache's place on import

    repeats = 2 if quick else 3
    samplers: dict[str, Callable[..., Any]] = {}
    if not quick:
        first_calls()
        samplers = {"plain PyMC": plain, "plain PyMC, on data seen before": plain}
    for method in METHODS[:1] if quick else METHODS:
        samplers[type(method).__name__] = partial(ours, method)
    print(f"PyMC {pm.__version__}; 22 to {20 + 2 * repeats} points.\n")
    print("| model | seconds | share of the first row | worst R-hat | least ESS |")
    print("|---" * 5 + "|")
    reference = None
    for name, sample in samplers.items():
        seconds, rhat, ess = measure(sample, repeats).T
        reference = seconds if reference is None else reference
        times, shares = (
            f"{each.mean():.2f} ± {each.std(ddof=1) / np.sqrt(repeats):.2f}"
            for each in (seconds, seconds / reference)
        )
        print(f"| {name} | {times} | {shares} | {rhat.max():.3f} | {ess.min():.0f} |", flush=True)


if __name__ == "__main__":
    if "--quick" not in sys.argv:
        cache = tempfile.mkdtemp()
        atexit.register(shutil.rmtree, cache)  # runs after PyTensor's own handler, which reads it
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={cache}"
    main(quick="--quick" in sys.argv)
