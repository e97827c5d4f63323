"""The thickness of a shield that lets 1% of the neutrons through, from a program in C.

`shield.c` is compiled, and run first by the `bayesroot` command and then through `br.Command`.
Transport in one dimension has a closed form, which gives the truth.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from _outside import report
from benchmarks._report import run
from scipy import optimize

import bayesroot as br

ABSORBED, TARGET = 0.2, 0.01
BOUNDS, NEUTRONS = (2, 15), 50_000


def transmission(thickness: float) -> float:
    rate, lost = np.sqrt(ABSORBED), (1 + ABSORBED) / 2
    return 1 / (np.cosh(rate * thickness) + lost / rate * np.sinh(rate * thickness))


def from_the_command_line(program: list[str], study: Path, budget: int) -> None:
    options = f"--bounds {BOUNDS[0]} {BOUNDS[1]} --target {TARGET} --budget {budget} --jobs 2"
    line = [
        "bayesroot",
        "run",
        str(study),
        *options.split(),
        "--seed",
        "0",
        "--json",
        "--",
        *program,
    ]
    done = subprocess.run([sys.executable, "-m", *line], stdout=subprocess.PIPE, check=True)
    print(done.stdout.decode())


def main(quick: bool = False) -> None:
    truth = optimize.brentq(lambda thickness: transmission(thickness) - TARGET, *BOUNDS)
    print(f"The closed form gives {truth:.4f} mean free paths.\n")
    if (compiler := shutil.which("cc")) is None:
        print("There is no C compiler named cc, so the simulation is left out.")
        return
    runs, budget = (1, 20) if quick else (100, 40)
    with tempfile.TemporaryDirectory() as folder:
        shield, source = Path(folder, "shield"), Path(__file__).with_name("shield.c")
        subprocess.run([compiler, "-O2", "-o", shield, source, "-lm"], check=True)
        program = [str(shield), "{x}", str(NEUTRONS), "{seed}"]
        if not quick:
            from_the_command_line(program, Path(folder, "shield.db"), budget)
        simulate = br.Command(program, timeout=60)
        results = [
            br.find_root(simulate, BOUNDS, target=TARGET, budget=budget, seed=seed)
            for seed in range(runs)
        ]
    report(results, truth, None if quick else "shield", "thickness", "share that passes")


if __name__ == "__main__":
    run(main)
