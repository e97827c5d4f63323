"""The service rate that gives a mean time in system of 1, at arrival rate 1, simulated by ciw.

In the steady state of this M/M/1 queue the time is 1/(rate − 1), so the answer is 2.
"""

import ciw
import numpy as np
from _outside import report
from benchmarks._report import run

import bayesroot as br

# The queue starts empty, so its first customers are left out.
WARM_UP, CUSTOMERS = 100, 400


def time_in_system(rate: float, rng: np.random.Generator) -> float:
    ciw.seed(int(rng.integers(2**32)))
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1.0)],
        service_distributions=[ciw.dists.Exponential(rate)],
        number_of_servers=[1],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(WARM_UP + CUSTOMERS)
    records = [each for each in simulation.get_all_records() if each.id_number > WARM_UP]
    return float(np.mean([each.exit_date - each.arrival_date for each in records]))


def main(quick: bool = False) -> None:
    runs, budget = (1, 20) if quick else (30, 100)
    results = [
        br.find_root(time_in_system, (1.2, 5), target=1, budget=budget, seed=seed)
        for seed in range(runs)
    ]
    report(results, 2.0, None if quick else "queue", "service rate", "mean time in system")


if __name__ == "__main__":
    run(main)
