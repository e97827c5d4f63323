"""Turn a method's proposals into trials: set their size, apply x0, and keep them admissible."""

import numpy as np

from bayesroot.core._method import Method, Request, Search, Task
from bayesroot.core._observations import Observations
from bayesroot.storage._log import Ask, TrialLog

from ._quantile import start_search
from ._steering import steer

# A simulator that takes `size` is asked for up to 1/20 of the evaluations so far in each round.
# The cap bounds the memory of one call.
_SIZE_DIVISOR = 20
_LARGEST_SIZE = 100_000


def next_asks(
    task: Task, search: Search, log: TrialLog, count: int, batch_size: int, least: int = 1
) -> list[Ask]:
    """Up to `count` trials of `least` replicates or more, for a run of `batch_size` at a time."""
    size = max(_default_size(task, log.n_evals, batch_size), least)
    request = Request(len(log), count, *log.pending_points(), size)
    return _propose(task, search, log.observations(), request, log.n_asked == 0)


def rest_of_last_batch(task: Task, method: Method, log: TrialLog, count: int) -> list[Ask]:
    """The trials that a smaller budget cut from the last batch.

    The batch is proposed again from what was known before it. If that does not reproduce the trials
    in the log, they came from other settings, and nothing is returned.
    """
    first, spent = log.last_round()
    made = len(log) - first
    if not 0 < made < count:
        return []
    points, tags = log.pending_points()
    request = Request(first, count, points[:0], tags[:0], _default_size(task, spent, count))
    data = log.observations_before(first)
    asks = _propose(task, start_search(method, task), data, request, log.n_asked == made)
    same = (np.array_equal(ask.x, log.asked(first + i)[0]) for i, ask in enumerate(asks[:made]))
    return asks[made:] if all(same) else []


def within(asks: list[Ask], allowance: int) -> list[Ask]:
    """The first trials, while their sizes add up to no more than `allowance`.

    A sample whose size the method chose is never cut, so that a larger budget can take it up.
    """
    kept = []
    for ask in asks:
        if ask.size > allowance:
            if ask.divisible and allowance > 0:
                kept.append(ask._replace(size=allowance))
            break
        kept.append(ask)
        allowance -= ask.size
    return kept


def least_size(task: Task) -> int:
    """Not 1 if f takes `size`, since one number in place of replicates would then go unnoticed."""
    return max(task.min_size, 2) if task.takes_size else 1


def _default_size(task: Task, spent: int, batch_size: int) -> int:
    """Replicates per trial: 1, 2 or 5 times a power of ten, so they add up to a round budget."""
    if not task.takes_size:
        return 1
    most = min(max(spent // (_SIZE_DIVISOR * batch_size), 1), _LARGEST_SIZE)
    power = 10 ** (len(str(most)) - 1)
    return max(least_size(task), *(digit * power for digit in (1, 2, 5) if digit * power <= most))


def _propose(
    task: Task, search: Search, data: Observations, request: Request, is_first: bool
) -> list[Ask]:
    asks: list[Ask] = []
    for number, proposal in enumerate(search.propose(data, request), request.number):
        x = proposal.x
        if is_first and not asks and task.x0 is not None and not search.handles_x0:
            x = task.x0
        x = task.space.admit(x)
        if len(data.failed_x):
            pending = np.vstack([request.pending_x, *(ask.x for ask in asks)])
            x = steer(task, data, x, number, pending)
        stream = number if proposal.stream is None else proposal.stream
        size = proposal.size or request.size
        if is_first and not asks and proposal.size is None and size == 2:
            size = 4  # or two numbers that are no replicates, such as [mean, se], could always pass
        asks.append(Ask(x, size, stream, proposal.tag, proposal.size is None))
    return asks
