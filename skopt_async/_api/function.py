"""Turn the user's function into the objective that workers run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from skopt_async._core.derivatives import Differentiated
from skopt_async._core.task import AtFidelity
from skopt_async._search.problem import Problem
from skopt_async._utils.checks import can_take
from skopt_async.space import Space
from skopt_async.space._space import encoding_of
from skopt_async.workers import Objective
from skopt_async.workers._objective import mark_as_command

if TYPE_CHECKING:
    from skopt_async._command.command import Command


def make_objective(
    problem: Problem, fun: Any, args: tuple[Any, ...] = (), jac: Any = None
) -> Objective:
    """Check the function, and have the problem read whatever it returns."""
    from skopt_async._command.command import Command

    if not callable(fun):
        raise TypeError(f"fun must be a function of a point; got {fun!r}.")
    is_command = isinstance(fun, Command)
    if is_command:
        fun = _adapt_command(fun, problem)
    if problem.fidelities and not can_take(fun, None, None, *args):
        raise TypeError(
            f"With fidelity the call is fun(x, fidelity, *args), which {fun!r} cannot take."
        )
    # An `Objective` reads a plain result by itself, and shows the user's function as its `fun`.
    if problem.jac or problem.only_residuals or problem.objectives.several:
        fun = Differentiated(fun, jac, problem.reader)
    objective = Objective(AtFidelity(fun) if problem.fidelities else fun, args)
    if is_command:
        mark_as_command(objective)
    return objective


def middle_values(space: Space) -> dict[Any, Any]:
    """Return the value in the middle of each named variable."""
    encoding = encoding_of(space)
    variables = zip(space.names or (), encoding.transforms, encoding.middle, strict=True)
    return {name: each.value(number) for name, each, number in variables}


def _adapt_command(fun: "Command", problem: Problem) -> Callable[..., Any]:
    """Have it read a value per objective, and get inactive variables, since its files need them."""
    from skopt_async._command.command import reading

    command = reading(fun, problem.objectives.count)
    if encoding_of(problem.space).conditions:
        return _WithDefaults(command, middle_values(problem.space))
    return command


@dataclass(frozen=True)
class _WithDefaults:
    command: Callable[..., Any]
    defaults: dict[Any, Any]

    def __call__(self, x: dict[Any, Any], *args: Any) -> Any:
        return self.command(self.defaults | x, *args)
