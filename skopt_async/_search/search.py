"""Drive a strategy: turn its proposals into trials, and show it their results."""

import reprlib
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from skopt_async._core.outcome import Outcome, check_lengths, list_results, read_outcome, read_told
from skopt_async._search.proposal import Proposal
from skopt_async._search.trials import Trial, TrialStore
from skopt_async._utils.checks import check_count, max_points
from skopt_async.space import Space
from skopt_async.space._space import feasible_set_of

PROPOSALS = 3  # tries that a strategy gets at an untried point, before one is drawn for it
DRAWS = (1, 30, 3000)  # random points looked through for an untried one, in rounds


class SearchExhausted(Exception):
    """There is no untried point left, or the strategy has ended."""


class FittedStrategy(Protocol):
    """What is used of a `Strategy`, whose docstrings say the rest."""

    space_: Space
    trials_: TrialStore
    rng_: np.random.Generator
    batch_size_: int | None
    noisy_: bool

    def propose(self) -> np.ndarray | None: ...
    def observe(self, trial: Trial) -> None: ...
    def observe_report(self, trial: Trial) -> None: ...
    def recommend(self) -> tuple[Trial, float] | None: ...
    def close(self) -> None: ...


class Search:
    """Asks and tells in trials. All its state is in the strategy and its trials."""

    def __init__(self, strategy: FittedStrategy) -> None:
        self.strategy, self.trials, self.space = strategy, strategy.trials_, strategy.space_
        self.encoding, self.feasible = self.trials.encoding, feasible_set_of(self.space)

    def ask(self, n: int) -> list[Trial]:
        """Start up to `n` trials; raise `SearchExhausted` only if there is not even one."""
        most = max_points(self.space.dim)
        if self.strategy.noisy_ or self.space.size > most:  # a smaller space runs out first
            check_count("n", n, least=0, most=most)
        self.flush()
        trials: list[Trial] = []
        try:
            while len(trials) < n:
                trials.append(self._next_trial())
        except SearchExhausted:
            if not trials:
                raise
        return trials

    def match(
        self, x: Any, y: Any, read: Callable[[Any], Outcome] = read_outcome
    ) -> list[tuple[Trial | None, np.ndarray, Outcome]]:
        """Check what a user tells, changing nothing, and find the pending trials it settles."""
        points, single = self.encoding.read_points(x)
        results = [y] if single else list_results(y)
        if len(results) != len(points):
            raise ValueError(f"Got {len(points)} points but {len(results)} results; give one each.")
        trials = self.trials.match(points)
        for trial, encoded in zip(trials, points, strict=True):
            if trial is None:
                self.encoding.check_inside(encoded)
        outcomes = [read_told(result, read) for result in results]
        check_lengths(outcomes, self.trials.lengths)
        return list(zip(trials, points, outcomes, strict=True))

    def report(self, trial: Trial, step: float, value: float) -> None:
        """Show the strategy a partial result."""
        trial.reports.append((step, self.trials.sign * value))
        self.strategy.observe_report(trial)

    def finish(
        self, trial: Trial, outcome: Outcome, encoded: np.ndarray, allowed: bool = True
    ) -> None:
        """End a trial at the point that was evaluated, which the cheap constraints may forbid."""
        self.trials.hold(trial, outcome, encoded, allowed)
        # A batch is seen whole and in the order asked, so the order of completion cannot matter.
        if self.strategy.batch_size_ is None or len(self.trials.held) == len(self.trials.pending):
            self.flush()

    def flush(self) -> None:
        """Show the strategy the trials that have ended, even if they are only part of a batch."""
        for trial in self.trials.release():
            self.strategy.observe(trial)

    def _next_trial(self) -> Trial:
        trials = self.trials
        if trials.stop_reason is not None:
            raise SearchExhausted(trials.stop_reason)
        if (fidelities := trials.objectives.fidelities) and not trials.affords(None):
            raise SearchExhausted(fidelities.reason_to_end)
        for _ in range(PROPOSALS if self.space.dim else 0):
            trials.proposal = proposal = Proposal()
            if (u := self.strategy.propose()) is None:
                break
            encoded = self._encode(u, proposal.encoded)
            if self.strategy.noisy_ or trials.at(encoded, proposal.level) is None:
                trials.proposal = Proposal()  # a stray call of propose must not change this one
                return trials.open(encoded, proposal, level=proposal.level)
        return trials.open(self._draw_untried())

    def _encode(self, proposed: Any, exact: np.ndarray | None) -> np.ndarray:
        space, encoding, u = self.space, self.encoding, np.asarray(proposed, dtype=float)
        if u.shape != (space.dim,) or not np.isfinite(u).all():
            raise ValueError(
                f"{type(self.strategy).__name__}.propose must return {space.dim} finite numbers; "
                f"got {reprlib.repr(proposed)}."
            )
        unchanged = exact is not None and np.array_equal(u, encoding.to_unit(exact))
        if exact is not None and unchanged and self.feasible.contains(exact):
            return exact
        return encoding.from_unit(space.repair(u[None])[0] if space.constrained else u)

    def _draw_untried(self) -> np.ndarray:
        rng = self.strategy.rng_
        for size in DRAWS:
            for encoded in self.encoding.from_unit(self.space.sample(size, rng)):
                if self.strategy.noisy_ or self.trials.at(encoded) is None:
                    return encoded
        if (listed := self.feasible.all_points) is None:
            raise SearchExhausted(
                "The search space seems exhausted: no untried point was found, but one may exist."
            )
        for encoded in rng.permutation(listed):
            if self.trials.at(encoded) is None:
                return encoded
        raise SearchExhausted("The search space is exhausted: every point has been tried.")
