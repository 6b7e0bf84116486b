"""Mesh adaptive direct search.

Notation
--------
centre  the best trial since the last restart
frame   the length of a poll's steps, ``Delta`` in Audet and Dennis (2006)
mesh    the spacing of the lattice through the centre on which the real coordinates of a step lie
"""

import math
from dataclasses import dataclass

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._core.ranking import UNRANKED
from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto.subproblem import TrustRegion
from skopt_async.strategies._auto.trust_region import TrustRegionSearch
from skopt_async.strategies._common.candidates import perturb

FIRST_FRAME, MAX_FRAME = 0.2, 0.4  # reach against steps that the bounds cut short
MIN_FRAME = 1e-10  # below it the search restarts: digits against other basins
MIN_NOISY_FRAME = 0.01  # below it the frame starts again, since noise hides what short steps gain
MESH = 2.0**-6  # times the frame squared; a coarser one would spoil the model's steps
SEARCHES = 3  # model steps before each poll: quick on smooth functions against wasted on kinks
NEIGHBOURS = 10  # per variable: moves of one variable, among which a discrete one is chosen


@dataclass(eq=False)
class Iteration:
    """The steps round one centre at one frame size. `poll` is made when the searches are out."""

    local: TrustRegionSearch
    centre: Trial
    frame: float
    searches: int = SEARCHES
    poll: list[np.ndarray] | None = None
    proposed: bool = False

    @property
    def current(self) -> bool:
        return self.centre is self.local.centre

    @property
    def spent(self) -> bool:
        return self.poll is not None and not self.poll


class DirectSearch(Strategy):
    """Asynchronous mesh adaptive direct search (Audet and Dennis 2006; Gray and Kolda 2006).

    Each iteration takes three steps of a local model, and then *polls*: it steps from the best
    point in d + 1 random directions that surround it, and to another value of an integer or a
    choice. The first improvement ends the iteration and may lengthen the steps, and an iteration
    without one halves them. The poll needs no model to be right, so the search goes on converging
    at kinks, such as those of a maximum of absolute values.

    A free worker never waits for a poll to end; it begins another. The search starts from the best
    known point, or else from the middle. Once it has converged it restarts from a random point.

    Parameters
    ----------
    random_state : int, numpy.random.Generator or None, default=None
        The seed.

    Examples
    --------
    >>> from skopt_async import minimize
    >>> def worst_error(x):
    ...     return max(abs(x[0] - 0.3), abs(x[0] + x[1] - 0.5))
    >>> minimize(worst_error, [(0, 1)] * 2, method=DirectSearch(), maxfev=100, rng=0).x.round(3)
    array([0.3, 0.2])
    """

    def setup(self) -> None:
        """Start afresh."""
        self._local: TrustRegionSearch | None = None
        self._iteration: Iteration | None = None
        self._frame, self._started = FIRST_FRAME, False

    def propose(self) -> np.ndarray | None:
        """Return the next step, or None if there is none that is not pending."""
        trials, space = self.trials_, self.space_
        if trials.best and not self._started:
            self._begin(trials.best, None)
        while (local := self._local) is not None:
            iteration = self._iteration
            if iteration is None or iteration.spent or not iteration.current:
                iteration = self._iteration = Iteration(local, local.centre, self._frame)
            if (u := self._next_step(iteration)) is not None:
                iteration.proposed = True
                trials.proposal.attach(self, iteration)
                return u
            # Under noise no restart would end a series of iterations that have no step to take.
            if not iteration.proposed and (self.noisy_ or any(trials.pending_notes(self))):
                return None
            self._conclude(iteration)
        trials.proposal.attach(self, False)  # its own point, but of no iteration
        return space.sample(1, self.rng_)[0] if trials.count else np.full(space.dim, 0.5)

    def observe(self, trial: Trial) -> None:
        """Move to a better point, or shrink the frame if this was an iteration's last."""
        trials, local = self.trials_, self._local
        note = trials.take_note(trial, self)
        if trial.status == Status.CANCELLED or not self._started:
            return
        # After a restart, other points would lead back to an old basin, unless they are the best.
        restarted = local is None or local.indices is not None
        foreign = note.local is not local if note else note is None
        if restarted and foreign and trial is not trials.best:
            return
        if local is None:
            if trial.rank < UNRANKED:
                self._begin(trial, [len(trials.finished) - 1])
            return
        centre = local.centre
        local.observe(trial)
        if local.centre is not centre:
            length = float(np.linalg.norm(trial.u - centre.u))
            self._frame = min(max(self._frame, 2 * length), MAX_FRAME)
        elif note and not foreign:
            self._conclude(note)

    def recommend(self) -> tuple[Trial, float] | None:
        """Name the best trial; under noise, the one that the model rates best."""
        if self.noisy_ and self._local is not None:
            return self._local.estimate()
        return super().recommend()

    def _begin(self, centre: Trial, indices: list[int] | None) -> None:
        self._local, self._iteration = TrustRegionSearch(self, centre, indices), None
        self._frame, self._started = FIRST_FRAME, True

    def _next_step(self, iteration: Iteration) -> np.ndarray | None:
        """Return the iteration's next untried point, or None if it has none left."""
        local, u = iteration.local, None
        known = self.trials_.finished if local.indices is None else local.indices
        while u is None and iteration.searches:
            iteration.searches -= 1
            if len(known) > self.space_.dim and (step := local.propose()) is not None:
                u = local.untried(self._on_mesh(step[None], iteration))
        if u is None and iteration.poll is None:
            iteration.poll = list(self._poll(iteration))
        while u is None and iteration.poll:
            u = local.untried(iteration.poll.pop(0)[None])
        return u

    def _poll(self, iteration: Iteration) -> np.ndarray:
        """Return points that surround the centre, in the order of their predictions."""
        space, centre, model = self.space_, iteration.centre.u, iteration.local.model

        def predict(U: np.ndarray) -> np.ndarray:
            fitted = hasattr(model, "posterior")
            return model.mean(space.embed(U)) if fitted else np.zeros(len(U))

        U = np.empty((0, space.dim))
        axes = np.flatnonzero(self.trials_.encoding.active_axes(centre) & ~space.categorical)
        if n := len(axes):
            # Directions that are orthogonal in the model's metric can follow a narrow valley.
            region = TrustRegion(
                iteration.local.subspace, model.metric, space.embed(centre[None])[0], axes, 1.0
            )
            basis = np.linalg.qr(self.rng_.standard_normal((n, n)))[0]
            steps = region.moved(np.tile(centre, (n, 1)), basis) - centre
            steps *= iteration.frame / np.linalg.norm(steps, axis=1).max()
            steps[predict(centre + steps) > predict(centre - steps)] *= -1
            # With this last step, every direction is a positive combination of the steps.
            steps = np.vstack([steps, -steps.sum(axis=0) / math.sqrt(n)])
            U = self._on_mesh(centre + steps, iteration)
        if space.levels.any():  # rounding undoes short steps, so one move is of a whole level
            moves = perturb(space, centre, iteration.frame, 0, NEIGHBOURS * space.dim, self.rng_)
            moves = moves[(moves != centre)[:, space.levels > 0].any(axis=1)]
            u = iteration.local.untried(moves[np.argsort(predict(moves), kind="stable")])
            U = U if u is None else np.vstack([U, u])
        return U[np.argsort(predict(U), kind="stable")]

    def _on_mesh(self, U: np.ndarray, iteration: Iteration) -> np.ndarray:
        """Round the real coordinates that are not at a bound, and meet the cheap constraints."""
        centre, mesh = iteration.centre.u, MESH * iteration.frame**2
        free = (self.space_.levels == 0) & (U > 0) & (U < 1)
        rounded = centre + mesh * np.rint((U - centre) / mesh)
        return self.space_.repair(np.where(free, rounded, U), centre)

    def _conclude(self, iteration: Iteration) -> None:
        """Halve the frame if every step of an iteration has come back, and none was better."""
        waiting = iteration in self.trials_.pending_notes(self)
        if waiting or not (iteration.spent and iteration.current):
            return
        self._frame = min(self._frame, iteration.frame / 2)
        if self.noisy_ and self._frame < MIN_NOISY_FRAME:
            self._frame = FIRST_FRAME
        elif self._frame < MIN_FRAME:
            self._local = None
