"""A method's belief, with what the loop adds to it whatever the method."""

from dataclasses import replace

import numpy as np

from bayesroot.core._belief import Belief, Unplaced, undetermined
from bayesroot.core._limits import too_many_points
from bayesroot.core._method import Method, Search, Task
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.core.curve._belief import undetermined_curve
from bayesroot.surrogates.contour.cheapest._model import CheapestModel
from bayesroot.surrogates.contour.curve._model import RootCurveModel
from bayesroot.surrogates.multiscale._model import MultiscaleModel
from bayesroot.surrogates.multiscale.all_roots._search import AllRoots

from ._steering import reject_root_among_failures


def believe(task: Task, method: Method, search: Search, data: Observations) -> Belief:
    if lacks_range(task, data) and task.is_curve:
        return undetermined_curve(task, "x or along does not vary. Add trials elsewhere.")
    if lacks_range(task, data):
        everywhere = np.full(task.space.dim, np.inf)
        return Unplaced(
            root=data.x[0] if len(data) else np.nan * everywhere,
            low=-everywhere,
            high=everywhere,
            verdict="undetermined",
            note="x does not vary. Add trials at other values of x.",
        )
    # Only a file can hold too many points. Its history must stay within reach.
    if excess := excess_of_points(method, search, data.x):
        return undetermined(task.space, f"{excess} The trials are in result.history.")
    belief = reject_root_among_failures(task, data, search.believe(data))
    if note := controls_note(method, search, len(data.controls or ())):
        return replace(belief, note=f"{belief.note} {note}".strip())
    return belief


def is_default(method: Method) -> bool:
    """Whether users get this method without naming it, so that its name tells them nothing."""
    return type(method) in (MultiscaleModel, AllRoots, RootCurveModel, CheapestModel)


def lacks_range(task: Task, data: Observations) -> bool:
    """Whether `fit` had no bounds, and none could be taken from the data."""
    return not task.bounded and not (data.x != data.x[:1]).any(axis=0).all()


def controls_note(method: Method, search: Search, count: int) -> str:
    """What to say of this many control rows; nothing if the method uses them."""
    if count == 0 or search.uses_controls:
        return ""
    rows = "The control row at x = 0 was" if count == 1 else f"{count} control rows at x = 0 were"
    name = "the default model" if is_default(method) else type(method).__name__
    note = f"{rows} left out, since {name} has no place for a zero on a log scale."
    if isinstance(method, RootCurveModel | CheapestModel):  # no other method can stand in
        return note
    return f"{note} SigmoidModel uses controls for its plateau."


def excess_of_points(method: Method, search: Search, x: Floats) -> str:
    """What to say if these points are more than the method takes."""
    most = search.most_points
    if len(x) <= most or (count := len(np.unique(x, axis=0))) <= most:
        return ""
    return too_many_points(type(method).__name__, most, count)
