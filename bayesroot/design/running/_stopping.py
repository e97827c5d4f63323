"""When a run ends."""

import sys
import time

from bayesroot.core._errors import EvaluationError
from bayesroot.core._evidence import Ending

from .._engine import Engine
from .._status import tolerances_met
from ._workers import describe

# The tolerance is tested whenever the evaluations have grown by 4%, which wastes 2% on average.
_TEST_DIVISOR = 25
# With this many failed trials per unknown and no success, f is taken to be broken.
_FAILURES_PER_UNKNOWN = 30


class StoppingRule:
    """The budget, the calls, the clock, the tolerances and the method's own rule."""

    def __init__(
        self, budget: int, max_calls: int | None, timeout: float | None, earlier_failures: int
    ) -> None:
        self.budget, self.max_calls = budget, max_calls
        self.deadline = None if timeout is None else time.monotonic() + timeout
        self._next_test = 1
        self._earlier_failures = earlier_failures  # f may have been mended since

    def skip_tests_up_to(self, spent: int) -> None:
        """The schedule is fixed in advance, so a resumed run tests where an unbroken one does."""
        while self._next_test <= spent:
            self._next_test += 1 + self._next_test // _TEST_DIVISOR

    def calls_left(self, engine: Engine) -> int:
        """Those that may still be asked for. Stored and pending ones count as made."""
        return sys.maxsize if self.max_calls is None else self.max_calls - engine.log.n_asked

    def out_of_time(self) -> bool:
        return self.deadline is not None and time.monotonic() >= self.deadline

    def ending(self, engine: Engine) -> Ending | None:
        """Why the run should end now, or None if it should go on."""
        task, spent = engine.task, engine.log.n_evals
        data = engine.log.observations()
        failures = len(data.failed_x) - self._earlier_failures
        if len(data) == 0 and failures >= _FAILURES_PER_UNKNOWN * task.space.dim:
            return "budget"
        if engine.search.finished(data):
            return "finished"
        if self.calls_left(engine) <= 0 and not engine.log.pending:
            return "max_calls" if spent < self.budget or not task.takes_size else "budget"
        if spent >= self.budget:
            return "budget"
        if (task.xtol is not None or task.ftol is not None) and (
            spent >= self._next_test or self.max_calls is not None
        ):
            belief = engine.believe()
            if belief.decisive or tolerances_met(task, belief):
                return "finished"
            self.skip_tests_up_to(spent)
        return "timeout" if self.out_of_time() else None


def require_a_success(engine: Engine, caught: Exception | None) -> None:
    data = engine.log.observations()
    if len(data) == 0 and len(data.failed_x):
        cause = "f gave NaN, infinity or None every time"
        if caught is not None:
            cause = f"the last error that was caught is {describe(caught)}"
        raise EvaluationError(
            f"All {len(data.failed_x)} trials failed: {cause}. "
            "Check that f returns a number, and that it can run within the bounds."
        ) from caught
