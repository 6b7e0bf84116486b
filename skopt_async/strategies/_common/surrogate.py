"""The base of the strategies that fit a surrogate: Algorithm 3 of Eriksson et al. (2019).

A search is one or more *rounds*. Each starts with a design, and models only its own trials.

Notation
--------
U         (n, dim)         unit points
features  (n, n_features)  the same unit points as a model sees them, ``space_.embed(U)``
indices   (k,)             positions in ``trials_.finished``
"""

from copy import deepcopy
from typing import Any

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._core.ranking import UNRANKED, best_first
from skopt_async._search.selection import choose_points
from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async._utils.distances import nearest_distance
from skopt_async.designs import Design, SymmetricLatinHypercube
from skopt_async.designs._design import DesignQueue, affine_rank, default_size
from skopt_async.strategies._common.model import PROBE_POINTS, Model, parts_of, try_out
from skopt_async.strategies._common.success import LIKELY, likely_to_succeed, success_chance
from skopt_async.surrogates import RBFRegressor

MIN_GAP = 1e-3  # from a candidate to any evaluated or pending point
FILL_POOL = 30  # random points, of which the most isolated fills space; more crowd the corners
MAX_MODELLED, MODELLED_PER_VARIABLE = 600, 20  # the larger is the cap: detail against cost
KEPT_SHARE = 0.75  # of the cap, once it is passed; larger thins out, and so refits, more often
FAR_SHARE = 1 / 3  # of those, which are not near the best; larger knows more of other basins
RANK_SAMPLES, SPARE_SAMPLES = 4, 20  # per variable, and extra: feasible points that show the rank
LOOKUPS = 30  # best candidates that are looked through for an untried one


class SurrogateStrategy(Strategy):
    """Runs a design and keeps the models current.

    A subclass defines `_search`. It may override `_default_surrogate`, `_new_model`,
    `_check_surrogate` and `_max_modelled`.

    While `_search` runs, `_model` (the objective) and `_constraints` know the completed trials
    `_indices`, and `_best` is the best of them.
    """

    def __init__(self, surrogate: Any = None, design: Any = None, random_state: Any = None) -> None:
        self.surrogate = surrogate
        self.design = design
        self.random_state = random_state

    # What a subclass overrides

    def _search(self) -> np.ndarray | None:
        """Propose with the models, or return None to have space filled."""
        raise NotImplementedError

    def _default_surrogate(self) -> Any:
        return RBFRegressor()

    def _new_model(self, surrogate: Any, objective: bool) -> Model:
        """Wrap a new surrogate, of the objective or else of a constraint."""
        return Model(surrogate)

    def _check_surrogate(self, fitted: Any, features: np.ndarray) -> None:
        """Raise if a fitted copy of the surrogate lacks something that the strategy needs."""

    def _max_modelled(self) -> int:
        return max(MAX_MODELLED, MODELLED_PER_VARIABLE * (self.space_.dim + 1))

    # The hooks of Strategy

    def setup(self) -> None:
        """Check the design and the surrogate, and start the first round."""
        design = SymmetricLatinHypercube() if self.design is None else self.design
        if not isinstance(design, Design):
            raise TypeError(
                f"design must be a design, such as LatinHypercube(); got {design!r}. Give points "
                "of your own as x0, or put another strategy first with Chain."
            )
        self.design_ = self.nest(design)
        self._model = self._new_model(self._new_surrogate(), objective=True)
        self.surrogate_ = self._model.estimator
        if self.space_.dim:
            try_out(self.surrogate_, self.space_, self._check_surrogate)
        self._constraints: list[Model] = []
        self._failed: list[int] = []  # indices, of every round
        self._read = 0  # how many finished trials have been sorted into indices
        self._space_rank: int | None = None
        self._start_round(first=0)

    def propose(self) -> np.ndarray | None:
        """Take the next point of the design, or else ask the model. Never wait for results."""
        self._read_trials()
        if (u := self._from_design()) is not None:
            return u
        if self._fit_models() and (u := self._search()) is not None:
            return u
        return self._fill()

    def recommend(self) -> tuple[Trial, float] | None:
        """Name the best trial; under noise, the one with the best prediction."""
        trials = self.trials_
        if not self.noisy_ or trials.best is None or not self.space_.dim:
            return super().recommend()
        unread = np.arange(self._read, len(trials.finished))
        indices = np.concatenate([self._indices, unread[np.isfinite(trials.values[unread])]])
        if len(indices) > 2 * self._max_modelled():
            indices = self._thin(indices, trials.best)
        model = deepcopy(self._model)  # looking must not change the search
        try:
            model.update(trials, indices, trials.values)
            return self._predicted_best(model)
        except ValueError:  # too few points for this surrogate
            return super().recommend()

    # What a subclass calls

    def _gaps(self, features: np.ndarray, to_modelled: np.ndarray | None = None) -> np.ndarray:
        """Return the distances to the nearest modelled, failed or pending point."""
        trials = self.trials_
        indices = self._failed[-self._max_modelled() :]
        if to_modelled is None:
            indices = [*indices, *self._indices.tolist()]
        known = np.concatenate([trials.points[indices], trials.pending_points])
        gaps = nearest_distance(features, self.space_.embed(known))
        return gaps if to_modelled is None else np.minimum(gaps, to_modelled)

    def _start_round(self, first: int) -> None:
        """Forget the trials numbered below `first`, and begin again with a design."""
        self._first, self._modelling = first, False
        self._indices = np.empty(0, dtype=int)
        self._best: Trial | None = None
        self._queue = DesignQueue(self.design_)

    # The design phase

    def _from_design(self) -> np.ndarray | None:
        if self._queue.empty:
            return None
        trials = self.trials_
        started = [*trials.finished[self._first - trials.count :], *trials.pending.values()]
        u = self._queue.pop(self.design_.n_points_ - sum(t.number >= self._first for t in started))
        if u is not None and self._first and success_chance(trials, u[None])[0] < LIKELY:
            return self._fill()
        return u

    def _fill(self) -> np.ndarray:
        """Return a unit point far from all others."""
        U = self.space_.sample(FILL_POOL, self.rng_)
        gaps = self._gaps(self.space_.embed(U))
        return U[np.argmax(np.where(likely_to_succeed(self.trials_, U), gaps, 0))]

    def _spans_space(self) -> bool:
        """Say whether the completed points determine a linear model, or never will."""
        dim = self.space_.dim
        # With conditions it would take very many points to vary every variable.
        designs = 0.5 if self.trials_.encoding.conditions else 2
        if len(self._indices) >= designs * default_size(dim, 1):
            return True
        if self._space_rank is None:  # equality constraints lower it
            self._space_rank = dim + 1
            if self.space_.constrained:
                sample = self.space_.sample(RANK_SAMPLES * dim + SPARE_SAMPLES, self.rng_)
                self._space_rank = affine_rank(sample)
        enough = len(self._indices) >= self._space_rank
        return enough and affine_rank(self.trials_.points[self._indices]) >= self._space_rank

    # The models

    def _new_surrogate(self) -> Any:
        given = self._default_surrogate() if self.surrogate is None else self.surrogate
        needs = ("fit", "predict", "get_params")
        if isinstance(given, type) or not all(hasattr(given, name) for name in needs):
            raise TypeError(
                "surrogate must be a scikit-learn regressor, with fit, predict and get_params, "
                f"such as RBFRegressor(); got {given!r}."
            )
        surrogate = self.nest(given)
        for part in parts_of(surrogate, RBFRegressor) if self.noisy_ else ():
            if part.eta == RBFRegressor().eta:
                part.set_params(eta="auto")
        return surrogate

    def _read_trials(self) -> None:
        """Sort the trials that have finished since the last call, and bound the training set."""
        finished, news = self.trials_.finished, []
        for index in range(self._read, len(finished)):
            trial = finished[index]
            if trial.status != Status.COMPLETED:
                self._failed.append(index)
            elif trial.number >= self._first:
                news.append(index)
                if trial.rank < (UNRANKED if self._best is None else self._best.rank):
                    self._best = trial
        self._read = len(finished)
        if news:
            self._indices = np.concatenate([self._indices, news])
        if self._best is not None and len(self._indices) > self._max_modelled():
            self._indices = self._thin(self._indices, self._best)

    def _thin(self, indices: np.ndarray, best: Trial) -> np.ndarray:
        """Keep the indices nearest the best and a scatter of the rest, leaving room to grow."""
        embed = self.space_.embed
        offsets = embed(self.trials_.points[indices]) - embed(best.u[None])
        size = int(KEPT_SHARE * self._max_modelled())
        return np.sort(indices[choose_points(offsets, size, far_share=FAR_SHARE)])

    def _fit_models(self) -> bool:
        """Bring the models up to date; return False if there are too few results for that."""
        trials = self.trials_
        if not (self._modelling or self._spans_space()) or self._best is None:
            return False
        while len(self._constraints) < trials.violations.shape[1]:
            self._constraints.append(self._new_model(self._new_surrogate(), objective=False))
        columns = [trials.values, *trials.violations.T]
        try:
            for model, values in zip([self._model, *self._constraints], columns, strict=True):
                model.update(trials, self._indices, values)
            if not self._modelling:  # some, like nearest neighbours, only refuse to predict
                self._model.predict(self.space_.embed(trials.points[:1]))
        except ValueError:
            if len(self._indices) >= PROBE_POINTS:
                raise
            return False
        if self.noisy_:
            self._best = self._predicted_best(self._model)[0]
        self._modelling = True
        return True

    def _best_first(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """Order ``model.indices`` by violation, then by value, which under noise is the prediction.

        Returns the positions in that order, and the values by position.
        """
        trials, indices = self.trials_, model.indices
        values = trials.values[indices]
        if self.noisy_:
            values = model.predict(self.space_.embed(trials.points[indices])) * model.scale
        return best_first(trials.max_violations[indices], values), values

    def _predicted_best(self, model: Model) -> tuple[Trial, float]:
        order, values = self._best_first(model)
        return self.trials_.finished[model.indices[order[0]]], float(values[order[0]])
