"""The default surrogate."""

from sklearn.base import BaseEstimator, RegressorMixin

from .._method import Search, Task


class MultiscaleModel(RegressorMixin, BaseEstimator):
    def _start(self, task: Task) -> Search:
        if task.space.dim > 1 or len(task.target) > 1:
            from ._system_search import SystemSearch

            return SystemSearch(task)
        from ._scalar_search import ScalarSearch

        return ScalarSearch(task)
