"""The answer of `find_cheapest`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesroot.core._evidence import Status
from bayesroot.roots._verdicts import sentences
from bayesroot.surrogates.contour.cheapest._belief import CheapestBelief
from bayesroot.surrogates.contour.cheapest._wording import explanation, percent

from .._result import BaseResult
from .._status import message_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CheapestResult(BaseResult):
    """The cheapest design that the trials vouch for. Made by `find_cheapest`.

    Attributes
    ----------
    n_evals : int
        Evaluations spent, failed ones included and discarded ones not.
    """

    @property
    def _chosen(self) -> CheapestBelief | None:
        belief = self._belief
        return (
            belief if isinstance(belief, CheapestBelief) and belief.verdict != "no_root" else None
        )

    @property
    def x(self) -> Any:
        """The design: an array, or a Series for dict bounds, with ints where `step` is an int.

        If the status is "undetermined", it is the design most likely to meet the target. It is NaN
        if none does, or if there are too few trials to name one.
        """
        space, chosen = self._task.space, self._chosen
        point = np.full(space.dim, np.nan) if chosen is None else space.present(chosen.root)
        if space.names is None:
            return point
        is_mixed = chosen is not None and 0 < space.integer.sum() < space.dim
        return pd.Series(point, index=list(space.names), dtype=object if is_mixed else None)

    @property
    def cost(self) -> float:
        """The cost of `x`; NaN if that is."""
        return np.nan if self._chosen is None else self._chosen.cost

    @property
    def probability(self) -> float:
        """The probability that `x` meets the target, allowing for its being the pick of many.

        It is at least `level` wherever a design is vouched for. If no design meets the target, it
        is that of the likeliest one, and 0 if there are too few trials to tell.
        """
        belief = self._belief
        return belief.probability if isinstance(belief, CheapestBelief) else 0.0

    @property
    def status(self) -> Status:
        """One of six words; `message` says what it means here.

        "estimated": `x` meets the target with probability `level`. "converged" and "exhausted": so
        it does, and a tolerance was met, or was not. "undetermined": the trials vouch for no
        design. "no_root": no design meets the target. "interrupted": Ctrl-C or the callback stopped
        the run; see `probability`.
        """
        return super().status

    @property
    def message(self) -> str:
        """What happened, and what to do next."""
        status, belief = self.status, self._belief
        ending, note = "", self._task.with_names(belief.note)
        if status in ("converged", "exhausted", "interrupted"):
            ending = message_of(status, belief, self._ending).removesuffix(belief.note).strip()
        return sentences(ending, explanation(self._task, belief), note)

    def summary(self) -> pd.DataFrame:
        """One row: each unknown, then `cost`, `probability`, `status` and `n_evals`."""
        task = self._task
        design = dict(zip(task.x_names, self.x, strict=True))
        rest = {name: getattr(self, name) for name in ("cost", "probability", "status", "n_evals")}
        row = design | {task.history_column(name): value for name, value in rest.items()}
        return pd.DataFrame([row])

    def plot(self, ax: Any = None) -> "Figure":
        """The contour on which the target is met, lines of equal cost, the trials and the design.

        With three or four unknowns there is a panel for each pair, the others held at the design.

        Parameters
        ----------
        ax : matplotlib Axes, or an array of one per panel, optional
            Where to draw; by default, a new figure.
        """
        from bayesroot.plots._cheapest import plot_cheapest

        return plot_cheapest(self._evidence, ax)

    def _answer_rows(self) -> list[tuple[str, str]]:
        if (chosen := self._chosen) is None:
            return [("design", "none")]
        space = self._task.space
        labels = space.names or [f"x[{i}]" for i in range(space.dim)]
        values = zip(labels, chosen.root, space.step, strict=True)
        return [
            *((label, f"{x:.{5 if np.isnan(step) else 12}g}") for label, x, step in values),
            ("cost", f"{chosen.cost:,.6g}"),
            ("probability", f"{percent(chosen.probability)} of meeting the target"),
        ]
