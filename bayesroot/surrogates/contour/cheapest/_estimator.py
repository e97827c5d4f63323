"""The fitted surface as a scikit-learn regressor, in the user's units."""

from typing import Self

import numpy as np

from bayesroot.core._method import Stream
from bayesroot.core._observations import Observations
from bayesroot.core._validation import Floats
from bayesroot.roots._estimator import Surrogate, task_around

from ._readings import read
from ._surface import Effort, Surface, usual_kernel


class ResponseSurface(Surrogate):
    """The mean response over the bounds, most accurate where it is near the target."""

    @classmethod
    def of(cls, surface: Surface) -> Self:
        model = cls()
        model.surface_ = surface
        return model._fitted_in(surface.space)

    def _fit(self, data: Observations) -> None:
        task = task_around(data)
        start = usual_kernel(task.space)
        readings = read(task, data, 1, None, start.of_sites)
        rng, effort = task.rng(Stream.BELIEF), Effort(steps=240, members=6)
        self.surface_: Surface = Surface(task.space, readings, start, rng, effort)

    def _predict(self, x: Floats) -> tuple[Floats, Floats]:
        surface = self.surface_
        mean, sd, _ = surface.predict(surface.space.to_unit(x))
        low, middle, high = surface.readings.scale.response(mean + np.outer([-1, 0, 1], sd))
        return middle[:, None], np.abs(high - low)[:, None] / 2
