"""Serve `set_callbacks`, with the tree of tasks that scikit-learn's own searches have."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class FitTask:
    """A task of a search's fit. Without callbacks it does nothing, and holds nothing to send."""

    search: Any = None
    context: Any = None  # a sklearn.callback.CallbackContext

    def subtask(self, name: str, **options: Any) -> "FitTask":
        """Return a task within this one; the options are those of `CallbackContext.subcontext`."""
        if self.context is None:
            return self
        return FitTask(self.search, self.context.subcontext(task_name=name, **options))

    @contextlib.contextmanager
    def running(
        self, data: tuple[Any, ...] = (), params: Mapping[str, Any] | None = None, fits: Any = None
    ) -> Iterator[None]:
        """Call the hooks round a block, and pass the callbacks on to the estimator that it `fits`.

        `data` and `params` are the arguments of that fit.
        """
        if self.context is None:
            yield
            return
        weights = (params or {}).get("sample_weight")
        told = dict(zip(("X", "y"), data, strict=False), estimator=self.search)
        told["metadata"] = None if weights is None else {"sample_weight": weights}
        with contextlib.ExitStack() as stack:
            if fits is not None:
                stack.enter_context(self.context.propagate_callback_context(fits))
            self.context.call_on_fit_task_begin(**told)
            stack.callback(self.context.call_on_fit_task_end, **told)
            yield


def fit_with_callbacks(search: Any, fit: Callable[[FitTask], None]) -> None:
    """Call `fit` with the root task, between the callbacks' setup and teardown."""
    own = _callbacks_of(search)
    # Callbacks set on the estimator find the search's tasks above their own. One that propagates
    # itself would be refused there, so it is left to see each fit as a run of its own.
    parts = [search.estimator, *search.estimator.get_params().values()]
    inner = [callback for part in parts for callback in _callbacks_of(part)]
    if not own and (not inner or any(hasattr(each, "max_propagation_depth") for each in inner)):
        return fit(FitTask())
    from sklearn.callback import with_callbacks  # from scikit-learn 1.9, as is set_callbacks

    def set_up_and_fit(search: Any) -> None:
        context = search._init_callback_context(max_subtasks=1 + bool(search.refit))
        fit(FitTask(search if own else None, context))

    with_callbacks(set_up_and_fit)(search)


def _callbacks_of(estimator: Any) -> list[Any]:
    return getattr(estimator, "_skl_callbacks", [])
