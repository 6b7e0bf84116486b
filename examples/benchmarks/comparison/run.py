"""One run of one solver on one problem: its budget, its clock and its errors."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

SOLVED = 1e-8  # an error that earns the full score, so that the run may stop
STAGES = (0.2, 0.5, 1.0)  # the shares of the budget after which a run is judged
TOLERANCE = 1e-6  # the largest violation that counts as feasible
PARETO_SHAPE = 2.84  # of the evaluation times: at least 1, with a standard deviation of 1


@dataclass(frozen=True)
class Problem:
    """A function of a float vector. A choice is the index of one of its options."""

    function: Callable[..., Any]  # a value, residuals, or a dict with "violation" too
    bounds: np.ndarray
    error: Callable[[Any], float]  # how far a value is from the best there is
    integers: tuple[int, ...] = ()  # the positions of ordered whole numbers
    choices: tuple[int, ...] = ()  # and of unordered ones
    constrained: bool = False
    residuals: bool = False  # whether the function gives them, in place of their sum of squares
    noise: float = 0.0  # the standard deviation of what is added to each value
    objectives: int = 1  # with several, `error` takes all the feasible values so far
    cost: Callable[[float], float] | None = None  # of a fidelity, the function's second argument

    @property
    def discrete(self) -> np.ndarray:
        """Which variables take only whole numbers."""
        return np.isin(np.arange(len(self.bounds)), self.integers + self.choices)


class Finished(BaseException):
    """Ends a run. It is no `Exception`, which a solver might take for a failed evaluation."""


class Run:
    """The objective as a solver sees it, which counts and judges every call."""

    def __init__(self, problem: Problem, budget: int, workers: int, seed: int) -> None:
        self.problem, self.budget, self.workers, self.seed = problem, budget, workers, seed
        self._rng = np.random.default_rng(seed)  # draws the noise or the evaluation times
        self.errors: list[float] = []
        self._values: list[Any] = []
        self._spent = 0.0

    def __call__(self, x: Any, fidelity: float = 1.0) -> Any:
        """Return what the problem's function does, with its noise."""
        if self.problem.cost:
            return self._at_fidelity(x, fidelity, self.problem.cost(fidelity))
        solved = self.errors and self.errors[-1] < SOLVED and not self.problem.noise
        if solved or len(self.errors) == self.budget:
            raise Finished
        outcome = self.problem.function(self._inside(x))
        if self.problem.objectives > 1:
            if not self.problem.constrained:
                self._values.append(outcome)
            elif max(outcome["violation"]) <= TOLERANCE:
                self._values.append(outcome["fun"])
            self.errors.append(self.problem.error(self._values))
            return outcome
        if self.problem.constrained:
            feasible = max(outcome["violation"]) <= TOLERANCE and np.isfinite(outcome["fun"])
            self.errors.append(self.problem.error(outcome["fun"]) if feasible else np.inf)
            return outcome
        value = outcome @ outcome if self.problem.residuals else outcome
        self.errors.append(self.problem.error(value))
        if self.problem.noise:
            outcome += self.problem.noise * self._rng.standard_normal()
            self._values.append(outcome)
        return outcome

    def _at_fidelity(self, x: Any, fidelity: float, cost: float) -> float:
        """Charge the budget. Only a value at full fidelity has an error."""
        self._spent += cost
        if self._spent > self.budget + TOLERANCE:
            raise Finished
        value = self.problem.function(self._inside(x), fidelity)
        self.errors.append(self.problem.error(value) if fidelity == 1 else np.inf)
        return value

    def _inside(self, x: Any) -> np.ndarray:
        x = np.clip(np.asarray(x, dtype=float), *self.problem.bounds.T)
        return np.where(self.problem.discrete, x.round(), x)

    def drive(self, ask: Callable[[], Any], tell: Callable[[Any, Any], Any]) -> None:
        """Keep the workers busy on a simulated clock.

        ``ask()`` returns a point and a handle for ``tell(handle, outcome)``, or None if the solver
        must first see more results.
        """
        now, running = 0.0, []
        for unfinished in range(self.budget, 0, -1):
            while len(running) < min(self.workers, unfinished) and (job := ask()):
                duration = 1 + self._rng.pareto(PARETO_SHAPE) if self.workers > 1 else 1
                heapq.heappush(running, (now + duration, *job))
            now, x, handle = heapq.heappop(running)
            tell(handle, self(x))

    def judge(self, answer: np.ndarray | None) -> list[float]:
        """Return the least error at each stage.

        Under noise a solver cannot know which point that is, so only its `answer` is judged, or
        the point of its lowest value if it names none. With fidelities only the end is judged.
        """
        if self.problem.cost:
            return [float(min(self.errors))]
        if not self.problem.noise:
            return [float(min(self.errors[: round(stage * self.budget)])) for stage in STAGES]
        if answer is None:
            return [float(self.errors[np.argmin(self._values)])]
        return [float(self.problem.error(self.problem.function(self._inside(answer))))]
