"""Stored studies under SIGKILL, shared by four processes, and at 100,000 trials.

The children are forked, so this needs Linux or macOS.
"""

import math
import multiprocessing
import os
import sys
import tempfile
import time
import warnings
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayesroot as br
from bayesroot.core._observations import Outcome

FORK = multiprocessing.get_context("fork")


class Kills(NamedTuple):
    acknowledged: int
    lost: int
    mid_commit: int


def open_study(path: Path) -> br.Study:
    # A method that costs next to nothing, so that the time is spent in the file.
    return br.Study((0, 4), method=br.RobbinsMonro(), seed=0, storage=path)


def measure(trial: br.Trial) -> float:
    return trial.x - 1 + trial.rng.normal(0, 0.1)


def history(study: br.Study) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.RootWarning)
        return study.result().history


def work(path: Path, count: int, report: Connection) -> None:
    """Report each trial once its `tell` has returned."""
    study = open_study(path)
    for _ in range(count):
        trial = study.ask()
        study.tell(trial, y := measure(trial))
        report.send((trial.number, y))


def start_worker(path: Path, count: int) -> tuple[multiprocessing.Process, Connection]:
    receiver, sender = FORK.Pipe(duplex=False)
    child = FORK.Process(target=work, args=(path, count, sender))
    child.start()
    sender.close()
    return child, receiver


def reports(child: multiprocessing.Process, receiver: Connection) -> list[tuple[int, float]]:
    told = []
    with receiver:
        try:
            while True:
                told.append(receiver.recv())
        except EOFError:
            child.join()
    return told


def count_lost(path: Path, told: list[tuple[int, float]]) -> int:
    stored = history(br.Study.load(path)).y.to_dict()
    return sum(stored.get(number) != y for number, y in told)


def kill_repeatedly(path: Path, kills: int, rng: np.random.Generator) -> Kills:
    """Kill a worker at a random moment, open the file, and look for all that was acknowledged."""
    cycle = 2 * np.median(milliseconds_to_tell([open_study(path)], 5)) / 1000  # an ask and a tell
    told, lost, mid_commit = [], 0, 0
    for _ in range(kills):
        child, receiver = start_worker(path, 10**9)
        if rng.random() < 0.9:  # the rest may catch it still loading
            receiver.poll(60)
        time.sleep(rng.uniform(0, 3 * cycle))
        child.kill()
        told += reports(child, receiver)
        mid_commit += os.path.exists(f"{path}-journal")
        lost = max(lost, count_lost(path, told))
    return Kills(len(told), lost, mid_commit)


def share(path: Path, processes: int, each: int) -> list[tuple[int, float]]:
    """The trials that the processes say they told. They also race to create the file."""
    workers = [start_worker(path, each) for _ in range(processes)]
    return [told for worker in workers for told in reports(*worker)]


def fill(path: Path, count: int) -> None:
    """The same rows as `ask` and `tell` would write, with fifty tells to a commit."""
    study = br.Study((0, 4), seed=0, storage=path)
    for _ in range(count // 50):
        outcomes = [(trial.number, Outcome(measure(trial))) for trial in study.ask(50)]
        study._engine.write(lambda file, outcomes=outcomes: [file.tell(*each) for each in outcomes])


def seconds_to_load(path: Path) -> tuple[float, float]:
    """By the clock, and of CPU time."""
    started, used = time.perf_counter(), time.process_time()
    br.Study.load(path)
    return time.perf_counter() - started, time.process_time() - used


def milliseconds_to_tell(studies: list[br.Study], count: int) -> np.ndarray:
    """A column per study. They take turns, so that changes in the disk's speed affect all."""
    times = np.empty((count, len(studies)))
    for row, column in np.ndindex(times.shape):
        trial = studies[column].ask()
        y, started = measure(trial), time.perf_counter()
        studies[column].tell(trial, y)
        times[row, column] = 1000 * (time.perf_counter() - started)
    return times


def with_error(values: np.ndarray) -> str:
    return f"{values.mean():.2f} ± {values.std(ddof=1) / math.sqrt(len(values)):.2f}"


def main(quick: bool = False) -> None:
    kills, each, trials, tells = (3, 5, 100, 10) if quick else (200, 250, 100_000, 1000)
    with tempfile.TemporaryDirectory() as name:
        killed, shared, long, new = (Path(name) / f"{file}.db" for file in "abcd")
        outcome = kill_repeatedly(killed, kills, np.random.default_rng(0))
        told = share(shared, 4, each)
        distinct, lost = len(dict(told)), count_lost(shared, told)
        fill(long, trials)
        megabytes = long.stat().st_size / 1e6
        loads, cpu = np.array([seconds_to_load(long) for _ in range(5)]).T
        studies = [br.Study((0, 4), seed=0, storage=new), br.Study.load(long)]
        first, last = milliseconds_to_tell(studies, tells).T
    print("| check | measured |\n|---|---|")
    print(
        f"| {kills} kills, {outcome.mid_commit} of them inside a commit | {outcome.lost} of "
        f"{outcome.acknowledged:,} acknowledged tells lost; the file opened each time |"
    )
    print(f"| 4 processes, {each} tells each | {distinct:,} distinct trials, {lost} lost |")
    print(
        f"| loading {trials:,} trials ({megabytes:.1f} MB) | {with_error(loads)} s "
        f"({with_error(cpu)} s of CPU) |"
    )
    print(f"| a tell in a new study | {with_error(first)} ms |")
    print(f"| a tell after {trials:,} trials | {with_error(last)} ms |")


if __name__ == "__main__":
    main(quick="--quick" in sys.argv)
