"""Drive a strategy: turn its proposals into trials, and show it their results."""

import reprlib
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from skopt_async._core.outcome import Outcome, check_lengths, list_results
from skopt_async._search.observations import Observations
from skopt_async._search.proposal import Proposal
from skopt_async._search.store import TrialStore
from skopt_async._search.trials import Trial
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
    trials_: Observations
    rng_: np.random.Generator
    n_workers_: int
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
        self.strategy = strategy
        self.trials = store_of(strategy)
        self.problem = self.trials.problem
        self.space = self.trials.space
        self.encoding = self.trials.encoding
        self.feasible = feasible_set_of(self.space)

    def ask(self, n: int) -> Iterator[Trial]:
        """Start up to `n` trials; raise `SearchExhausted` only if there is not even one.

        Each is proposed only when it is wanted, so the caller can charge the one before it first.
        """
        most = max_points(self.space.dim)
        if self.problem.noisy or self.space.size > most:  # a smaller space runs out first
            check_count("n", n, least=0, most=most)
        self.flush()
        for count in range(n):
            try:
                trial = self._next_trial()
            except SearchExhausted:
                if count:
                    return
                raise
            yield trial

    def match(self, x: Any, y: Any) -> list[tuple[Trial | None, np.ndarray, Outcome]]:
        """Check what a user tells, changing nothing, and find the pending trials it settles."""
        points, single = self.encoding.read_points(x)
        results = [y] if single else list_results(y)
        if len(results) != len(points):
            raise ValueError(f"Got {len(points)} points but {len(results)} results; give one each.")
        trials = self.trials.match(points)
        for trial, encoded in zip(trials, points, strict=True):
            if trial is None:
                self.encoding.check_inside(encoded)
        outcomes = [self.problem.read_told(result) for result in results]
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
        if not trials.budget.affords(None):
            raise SearchExhausted(trials.budget.out_of_cost)
        encoded = next_point(self.strategy)
        trial = trials.open(encoded, trials.proposal)
        trials.begin_proposal()  # a stray call of propose must not change the accepted one
        return trial


def store_of(strategy: FittedStrategy) -> TrialStore:
    """Return the trials of a strategy that has the whole run, and not a view of one fidelity."""
    assert isinstance(strategy.trials_, TrialStore)
    return strategy.trials_


def next_point(strategy: FittedStrategy) -> np.ndarray:
    """Return an encoded point that may be evaluated. ``trials_.proposal`` says the rest."""
    trials = strategy.trials_
    for _ in range(PROPOSALS if trials.space.dim else 0):
        trials.begin_proposal()
        u = strategy.propose()
        if u is None:
            break
        proposal = trials.proposal
        encoded = _encode(strategy, u, proposal)
        if strategy.noisy_ or not trials.has_tried(encoded, proposal.level):
            proposal.proposed_by = proposal.proposed_by or type(strategy).__name__
            return encoded
    trials.begin_proposal().proposed_by = "random"
    return _draw_untried(strategy)


def _encode(strategy: FittedStrategy, proposed: Any, proposal: Proposal) -> np.ndarray:
    space = strategy.space_
    encoding = strategy.trials_.encoding
    u = np.asarray(proposed, dtype=float)
    if u.shape != (space.dim,) or not np.isfinite(u).all():
        raise ValueError(
            f"{type(strategy).__name__}.propose must return {space.dim} finite numbers; "
            f"got {reprlib.repr(proposed)}."
        )
    exact = proposal.encoded
    if exact is not None and np.array_equal(u, encoding.to_unit(exact)):
        feasible = feasible_set_of(space)
        if feasible.allows(exact) if proposal.is_repaired else feasible.contains(exact):
            return exact
    return encoding.from_unit(space.repair(u[None])[0] if space.constrained else u)


def _draw_untried(strategy: FittedStrategy) -> np.ndarray:
    trials = strategy.trials_
    for size in DRAWS:
        for encoded in trials.encoding.from_unit(trials.space.sample(size, strategy.rng_)):
            if strategy.noisy_ or trials.at(encoded) is None:
                return encoded
    listed = feasible_set_of(trials.space).all_points
    if listed is None:
        raise SearchExhausted(
            "The search space seems exhausted: no untried point was found, but one may exist."
        )
    for encoded in strategy.rng_.permutation(listed):
        if trials.at(encoded) is None:
            return encoded
    raise SearchExhausted("The search space is exhausted: every point has been tried.")
