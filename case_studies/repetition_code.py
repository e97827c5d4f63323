"""The noise at which a distance-5 repetition code fails 1% of the time, by stim and pymatching.

In one round with data depolarization p, each of the five qubits flips with probability 2p/3, and
decoding fails when three or more do. That gives the truth, 0.15846.
"""

import numpy as np
import pymatching
import stim
from _outside import report
from benchmarks._report import run
from scipy import optimize, stats

import bayesroot as br


def fails(p: float, rng: np.random.Generator, size: int) -> np.ndarray:
    circuit = stim.Circuit.generated(
        "repetition_code:memory", distance=5, rounds=1, before_round_data_depolarization=p
    )
    decoder = pymatching.Matching.from_detector_error_model(circuit.detector_error_model())
    sampler = circuit.compile_detector_sampler(seed=int(rng.integers(2**63)))
    detections, flips = sampler.sample(size, separate_observables=True)
    return decoder.decode_batch(detections)[:, 0] != flips[:, 0]


def main(quick: bool = False) -> None:
    runs, shots = (1, 20_000) if quick else (40, 1_000_000)
    truth = optimize.brentq(lambda p: stats.binom.sf(2, 5, 2 * p / 3) - 0.01, 0, 1)
    results = [
        br.find_root(
            fails, (1e-3, 0.7), target=0.01, response="binary", scale="log", budget=shots, seed=seed
        )
        for seed in range(runs)
    ]
    report(results, truth, None if quick else "code", "data depolarization", "failure rate")


if __name__ == "__main__":
    run(main)
