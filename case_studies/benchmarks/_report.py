"""What the benchmark scripts share: one BLAS thread, a command line and Markdown tables."""

import argparse
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def geometric_mean(values: Any, errors: Any) -> tuple[float, float]:
    """Of independent estimates, with its standard error."""
    values, errors = np.asarray(values), np.asarray(errors)
    mean = float(np.exp(np.log(values).mean()))
    return mean, mean * float(np.linalg.norm(errors / values)) / len(values)


def run(main: Callable[..., Any], parts: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=main.__globals__["__doc__"])
    parser.add_argument("--quick", action="store_true", help="a few replications, as a smoke test")
    if parts:
        parser.add_argument("--part", choices=parts, help="run only this part")
    with threadpool_limits(1):
        main(**vars(parser.parse_args()))
