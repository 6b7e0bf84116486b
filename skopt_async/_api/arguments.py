"""Turn the arguments that every front shares into a study."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from skopt_async._core.derivatives import Reader
from skopt_async._core.loss import SQUARES, Loss
from skopt_async._core.objectives import ONE_OBJECTIVE, Objectives
from skopt_async.space import Space
from skopt_async.space._space import encoding_of

if TYPE_CHECKING:
    from skopt_async._state.record import Record
    from skopt_async._state.study import Study

DIFFERENCES = ("2-point", "3-point", "cs")
LOSS_ROUNDING = 1e-9  # relative; another machine may sum in another order


def open_study(
    space: Space,
    method: Any,
    rng: Any,
    checkpoint: Any = None,
    args: tuple[Any, ...] | None = None,
    fingerprint: Mapping[str, str] | None = None,
    objectives: Objectives = ONE_OBJECTIVE,
    loss: Loss = SQUARES,
    **options: Any,
) -> "Study":
    """Start a study, or resume the one in `checkpoint`.

    `args` and `fingerprint` are for `Checkpoint`, and the search `options` for `Strategy.fit`.
    """
    # These load scikit-learn, which an MPI rank that only evaluates does without.
    from skopt_async._api.method import for_fidelities, read_method, read_seed, seeded
    from skopt_async._state.checkpoint.file import Checkpoint
    from skopt_async._state.resume import cancel_forbidden, resume

    prototype, seed = read_method(method, objectives.count), read_seed(rng)
    if objectives.fidelities:
        prototype = for_fidelities(prototype)
    if checkpoint is None:
        study = resume(lambda: seeded(prototype, seed).fit(space, **options), [], objectives, loss)
        study.seed = seed
        return study
    with contextlib.ExitStack() as cleanup:
        file = Checkpoint(checkpoint, encoding_of(space), args, fingerprint, objectives)
        cleanup.callback(file.close)
        _check_loss(file.records, loss, file.path)
        if file.seed is not None and not isinstance(rng, Integral):
            seed = file.seed
        study = resume(
            lambda: seeded(prototype, seed).fit(space, **options), file.records, objectives, loss
        )
        cleanup.callback(study.close)
        study.file, study.seed = file, seed
        file.begin(seed)
        cancel_forbidden(study)
        cleanup.pop_all()
    return study


def _check_loss(records: "list[Record]", loss: Loss, path: Path) -> None:
    """Refuse stored values that are not this loss of their residuals."""
    for outcome in (record.outcome for record in records):
        if outcome.residuals is None:
            continue
        if abs(loss.value(outcome.residuals) - outcome.fun) > LOSS_ROUNDING * abs(outcome.fun):
            raise ValueError(
                f"The checkpoint {path} is of a run with another loss or f_scale. Give the same to "
                "least_squares; or another file name, with this one as warm_start."
            )


def read_fun(fun: Any, space: Space, n_objectives: int = 1) -> Callable[..., Any]:
    """Check the objective. A `Command` gets inactive variables too, since its files need them."""
    if not callable(fun):
        raise TypeError(f"fun must be a function of a point; got {fun!r}.")
    from skopt_async._command.command import Command, reading

    if not isinstance(fun, Command):
        return fun
    fun = reading(fun, n_objectives)
    return _WithDefaults(fun, middle_values(space)) if encoding_of(space).conditions else fun


def middle_values(space: Space) -> dict[Any, Any]:
    """Return the value in the middle of each named variable."""
    encoding = encoding_of(space)
    variables = zip(space.names or (), encoding.transforms, encoding.middle, strict=True)
    return {name: each.value(number) for name, each, number in variables}


@dataclass(frozen=True)
class _WithDefaults:
    command: Callable[..., Any]
    defaults: dict[Any, Any]

    def __call__(self, x: dict[Any, Any], *args: Any) -> Any:
        return self.command(self.defaults | x, *args)


def read_jac(
    jac: Any,
    space: Space,
    loss: Loss = SQUARES,
    only_residuals: bool = False,
    objectives: Objectives = ONE_OBJECTIVE,
) -> Reader:
    """Check the argument ``jac``, and return the reader of the run's results."""
    if isinstance(jac, str):  # scipy's ways to say that there is none
        if jac not in DIFFERENCES:
            raise ValueError(f"jac must be a function, True or one of {DIFFERENCES}; got {jac!r}.")
        jac = None
    if not (jac is None or callable(jac) or isinstance(jac, bool | np.bool_)):
        raise TypeError(
            f"jac must be True, a function that gives the gradient, or None; got {jac!r}."
        )
    objectives.refuse(jac=(given := callable(jac) or bool(jac)))
    return Reader(space.names, len(space.variables), given, loss, only_residuals, objectives.count)
