"""The stochastic RBF method."""

from typing import Any

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._search.trials import Trial
from skopt_async.strategies._rbf.candidate_search import MAX_BY_DEFAULT, CandidateSearch
from skopt_async.strategies._rbf.radius import Radius, improves

WEIGHTS = (0.3, 0.5, 0.8, 0.95)


class SRBF(CandidateSearch):
    """Stochastic RBF search (Regis and Shoemaker 2007), serial, in batches or asynchronous.

    It perturbs every coordinate of the best point, and picks the candidate with the best
    `~skopt_async.acquisition.weighted_distance_merit`. The radius of the perturbations follows
    success, and when the smallest brings nothing the search restarts with a new design.

    Parameters
    ----------
    surrogate : regressor, optional
        Any scikit-learn regressor or pipeline. By default a cubic `RBFRegressor`.
    design : Design, optional
        By default a `SymmetricLatinHypercube`.
    candidates : {"normal", "uniform"}, default="normal"
        Round the best point, or over the whole space; the second never restarts.
    n_candidates : int, optional
        Per proposal. By default 100 per variable and at most 5,000, or 5,000 uniform ones.
    weights : sequence of float, optional
        The weights of the prediction against the distance, taken in turn. By default 0.3, 0.5,
        0.8 and 0.95, and then 1 if the candidates are uniform.
    random_state : int, numpy.random.Generator or None, default=None
        The seed.

    Attributes
    ----------
    surrogate_ : regressor
        The model of the objective on the unit cube, as of the last proposal.
    design_ : Design
    sigma_ : float
        The sampling radius, on the unit cube.
    n_restarts_ : int
    """

    def __init__(
        self,
        surrogate: Any = None,
        design: Any = None,
        *,
        candidates: str = "normal",
        n_candidates: int | None = None,
        weights: Any = None,
        random_state: Any = None,
    ) -> None:
        super().__init__(surrogate, design, n_candidates=n_candidates, random_state=random_state)
        self.candidates = candidates
        self.weights = weights

    @property
    def sigma_(self) -> float:
        """The sampling radius, on the unit cube."""
        return self._radius.sigma

    def setup(self) -> None:
        """Check the parameters and start afresh."""
        if self.candidates not in ("normal", "uniform"):
            raise ValueError(f'candidates must be "normal" or "uniform"; got {self.candidates!r}.')
        # Uniform candidates never narrow, so it takes more of them, and a step of pure trust in
        # the surrogate, to come close to a minimum.
        uniform = self.candidates == "uniform"
        default = (*WEIGHTS, 1.0) if uniform else WEIGHTS
        self._weights = _read_weights(default if self.weights is None else self.weights)
        self._searches = self.n_restarts_ = 0
        super().setup()
        if uniform and self.n_candidates is None:
            self.n_candidates_ = MAX_BY_DEFAULT

    def observe(self, trial: Trial) -> None:
        """Adjust the radius after each evaluation, or each batch, and restart if it has stalled."""
        before = self._best
        self._read_trials()
        radius, changes = self.trials_.take_note(trial, self) or (None, 0)
        if radius is not self._radius:
            return  # from the design, an earlier round or another strategy
        if trial.status != Status.CANCELLED and before is not None:
            success = improves(trial.rank, self._standard(before))
            self._step.append((success, changes != self._changes))
        batch_goes_on = len(self._step) < (self.batch_size_ or 0) and any(
            note[0] is radius for note in self.trials_.pending_notes(self)
        )
        if not self._step or batch_goes_on:
            return
        successes, stale = zip(*self._step, strict=True)
        self._step.clear()
        self._changes += self._radius.record(any(successes), all(stale))
        if self._radius.stalled:
            self.n_restarts_ += 1
            if self.noisy_:  # every value still helps to average the noise out
                self._reset_radius()
            else:
                self._start_round(first=self.trials_.count)

    def _probability(self) -> float:
        """Return the chance that a coordinate is perturbed."""
        return 1.0

    def _search(self) -> np.ndarray | None:
        assert self._best is not None
        weight = self._weights[self._searches % len(self._weights)]
        self._searches += 1
        if self.candidates == "uniform":
            return self._anywhere(weight)
        self.trials_.proposal.attach(self, (self._radius, self._changes))
        return self._near(self._best.u, self.sigma_, self._probability(), weight)

    def _standard(self, best: Trial) -> tuple[float, float]:
        """Return the rank to beat. Under noise the best's own value is partly luck."""
        if not self.noisy_:
            return best.rank
        estimate = self._model.predict(self.space_.embed(best.u[None]))[0]
        return best.rank[0], float(estimate) * self._model.scale

    def _start_round(self, first: int) -> None:
        super()._start_round(first)
        self._reset_radius()

    def _reset_radius(self) -> None:
        self._radius = Radius(self.space_.dim, self.n_workers_, self.batch_size_ is not None)
        self._changes = 0  # of the radius
        self._step: list[tuple[bool, bool]] = []  # success and staleness, within this batch


def _read_weights(weights: Any) -> list[float]:
    try:
        numbers = np.array(weights, dtype=float).ravel()
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if not (numbers.size and ((numbers >= 0) & (numbers <= 1)).all()):
        raise ValueError(f"weights must be one or more numbers from 0 to 1; got {weights!r}.")
    return numbers.tolist()
