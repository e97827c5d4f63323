"""A regenerative simulation of the M/M/1 queue, with likelihood-ratio derivatives.

While the server is busy, events come at rate λ + μ, and each is an arrival with probability
λ/(λ + μ). Laid end to end, the busy periods are one random walk, and each new minimum ends one. A
period with N customers, length B and total sojourn time Y has the scores

    S_λ = (N − 1)/λ − B,    S_μ = N/μ − B.

The mean sojourn time is W = E[Y]/E[N], so ∇W = E[(Y − W·N)·S]/E[N] (Reiman and Weiss 1989).
Exactly, W = 1/(μ − λ) and ∇W = (W², −W²).
"""

import numpy as np
from numpy.random import Generator

from bayesroot.core._validation import Floats


def busy_periods(
    arrival: float, service: float, cycles: int, rng: Generator
) -> tuple[Floats, Floats, Floats]:
    """N, B and Y of `cycles` independent busy periods, given the rates λ and μ."""
    if not 0 <= arrival < service:
        raise ValueError(
            f"The queue is stable only for 0 ≤ arrival rate < service rate; got {arrival:g} and "
            f"{service:g}. Keep the search there with bounds or constraints."
        )
    rate = arrival + service
    chunk = int(1.1 * cycles * rate / (service - arrival)) + 64
    walk = np.zeros(1, dtype=np.int64)
    while walk.min() > -cycles:
        steps = 2 * (rng.random(chunk) < arrival / rate) - 1
        walk = np.concatenate([walk, walk[-1] + steps.cumsum()])
    lowest = np.minimum.accumulate(walk)
    edges = np.concatenate([[0], np.flatnonzero(lowest[1:] < lowest[:-1])[:cycles] + 1])
    starts, events = edges[:-1], edges[-1]
    present = walk[:events] - lowest[:events] + 1
    holding = rng.standard_exponential(events) / rate
    customers = (np.diff(edges) + 1) / 2
    return customers, np.add.reduceat(holding, starts), np.add.reduceat(present * holding, starts)


def estimate_sojourn(
    arrival: float, service: float, cycles: int, rng: Generator
) -> tuple[float, Floats]:
    """W and (∂W/∂λ, ∂W/∂μ) from `cycles` busy periods, for λ > 0.

    They are ratios of means, so their bias is of order 1/cycles.
    """
    return estimate_with_error(arrival, service, cycles, rng)[:2]


def estimate_with_error(
    arrival: float, service: float, cycles: int, rng: Generator
) -> tuple[float, Floats, Floats]:
    """The same, and the gradient's standard error, less the small part due to the error in W."""
    customers, length, sojourn = busy_periods(arrival, service, cycles, rng)
    served = customers.sum()
    mean = sojourn.sum() / served
    scores = np.array([(customers - 1) / arrival - length, customers / service - length])
    excess = sojourn - mean * customers
    gradient = scores @ excess / served
    gaps = scores * excess - gradient[:, None] * customers
    return float(mean), gradient, np.linalg.norm(gaps, axis=1) / served
