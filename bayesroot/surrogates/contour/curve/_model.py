"""The method behind `find_root_curve`."""

from functools import partial
from typing import Self

import numpy as np

from bayesroot.core._method import Search, Task
from bayesroot.core._observations import Observations
from bayesroot.core._responses import Continuous
from bayesroot.core._space import SearchSpace
from bayesroot.core._validation import Floats
from bayesroot.core.curve._space import CurveSpace
from bayesroot.roots._estimator import Surrogate, task_around

from ._analysis import Analysis, analyse, fewest_points
from ._search import RootCurveSearch
from ._surfaces import Sites


class RootCurveModel(Surrogate):
    """A model of f(x, c) whose root in x is a Gaussian process along the context c.

    It predicts at points whose first column is x, and whose others are the contexts.
    """

    def noise_sd(self, points: Floats) -> Floats:
        """Of one replicate at points (n, 1 + p), in the user's units."""
        fit, family = self.analysis_.best, self.analysis_.cells.family
        unit = self.space_.to_unit(points)
        variance = fit.noise.dispersion(Sites.at(fit.surface.basis, unit))
        if not isinstance(family.response, Continuous):
            mean = family.response.from_link(fit.eta(unit)[0].clip(-100, 100) + family.offset)
            variance = variance * family.response.variance(mean)
        return np.asarray(family.unit * np.sqrt(variance))

    def _fit(self, data: Observations) -> None:
        plain = task_around(data)
        unknown, along = np.split(np.atleast_2d(plain.space.pairs), [1])
        if len(along) == 0:
            raise ValueError("X has 1 feature(s). Give it a column for x and one for each context.")
        space = CurveSpace(SearchSpace(unknown), SearchSpace(along))
        task = Task(space, plain.target, plain.response, sequential=False)
        if (analysis := analyse(task, data)) is None:
            raise ValueError(
                f"{len(data)} sample(s) are too few to fit. Give {fewest_points(task)} or more, "
                "at several values of x."
            )
        self.space_: SearchSpace = space
        self.analysis_ = analysis

    def _predict(self, x: Floats) -> tuple[Floats, Floats]:
        analysis, unit = self.analysis_, self.space_.to_unit(x)
        family, (eta, sd) = analysis.cells.family, analysis.best.eta(unit)
        if analysis.best is analysis.root.fit:
            sd = np.hypot(sd, analysis.root.blur(Sites.at(analysis.root.basis, unit)))
        below, mean, above = family.response.from_link(family.offset + eta + [-sd, 0 * sd, sd])
        mean, sd = family.origin + family.unit * mean, family.unit * (above - below) / 2
        return mean[:, None], sd[:, None]

    def _start(self, task: Task) -> Search:
        if not task.is_curve:
            raise ValueError("RootCurveModel needs a context. Use find_root_curve, or pass along=.")
        return RootCurveSearch(task, partial(self._from_analysis, task.space))

    @classmethod
    def _from_analysis(cls, space: SearchSpace, analysis: Analysis) -> Self:
        model = cls()
        model.space_, model.analysis_ = space, analysis
        return model._fitted_in(space)
