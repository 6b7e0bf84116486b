"""The evolution strategy, which samples ever more narrowly round the mean of the recent best."""

import math
from collections import deque

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto.evidence import Evidence
from skopt_async.strategies._auto.step import Step
from skopt_async.strategies._auto.subspace import Subspace
from skopt_async.strategies._common.candidates import reflect
from skopt_async.surrogates._local_model import LocalModel
from skopt_async.surrogates._trend import SIZES, trend_minimum

FIRST_SPREAD = 0.25  # of the box: seeing the trend against wasting samples on its faces
NARROWING, USUAL_LENGTH = 3.3, 30  # log(spread) falls by the first in so many trials per variable
DEEPENING, DELAY = 0.6, 1.3  # exponents: a longer run narrows further, and stays wide at first
MIN_SPREAD = 0.3  # in steps of an integer, which would otherwise freeze
POPULATION, MIN_POPULATION = 4, 4  # recent trials per d + 2, and in all: averaging against lag
ELITE = 0.2  # of the recent trials make the mean: progress against averaging
SCREENED = 16  # draws of which the model picks one: progress against averaging
MIN_MODELLED, MODELLED_PER_VARIABLE, MAX_MODELLED = 6, 15, 150  # trials: smoothing against cost
SPREAD_SHAPE = 0.5  # how far the spread follows the metric, which ripples make unreliable
STIFFER = 6.0  # the added pull towards the plain metric, for the same reason
GRADIENT_WORTH = 1.75  # trials that one with a gradient counts as, so the spread narrows further


class EvolutionStrategy(Step):
    """Averages out the ripples that trap a local search, over `length` trials from `start`.

    Without a start it draws uniformly, which gives a trust-region search a new starting point.
    """

    def __init__(
        self,
        search: Strategy,
        evidence: Evidence,
        length: int,
        start: np.ndarray | None = None,
        subspace: Subspace | None = None,
    ) -> None:
        super().__init__(search)
        self.subspace = subspace or Subspace(self.space)
        self.evidence, self.spread = evidence, FIRST_SPREAD
        self.length, self.start, self.asked = length, start, 0
        self.indices: list[int] = []
        self.best: Trial | None = None
        self.model = LocalModel(np.ones(self.subspace.n_features), noisy=True, stiffer=STIFFER)
        self._recent: deque[Trial] = deque(maxlen=POPULATION * (self.subspace.dim + 2))

    def observe(self, trial: Trial) -> None:
        self.indices.append(len(self.trials.finished) - 1)
        if not math.isnan(trial.value):
            self._recent.append(trial)
            if self.best is None or trial.rank < self.best.rank:
                self.best = trial

    def propose(self) -> np.ndarray | None:
        self.asked += 1
        if self.start is None:
            U = self.space.sample(SCREENED, self.rng)
            return self.untried(U[self.likely(U)])
        parents = self.start[None]
        if len(self._recent) >= MIN_POPULATION:
            ranked = sorted(self._recent, key=lambda trial: trial.rank)
            parents = np.array([trial.u for trial in ranked[: max(int(ELITE * len(ranked)), 2)]])
        weights = np.log(len(parents) + 0.5) - np.log(np.arange(1, len(parents) + 1))
        weights /= weights.sum()
        mean = np.where(self.space.categorical, parents[0], weights @ parents)
        by_gradients = self._follow_trend(mean)
        modelled = not by_gradients and self._fit(mean)
        self._narrow(self.length * (GRADIENT_WORTH if by_gradients else 1))
        U = self._draw(mean, parents[self.rng.choice(len(parents), SCREENED, p=weights)])
        if by_gradients and self.asked == self.length:  # the mean is better than any one draw
            U[0] = self.space.repair(mean[None])[0]
        U = U[self.likely(U)]
        if modelled:
            U = U[np.argsort(self.model.mean(self.subspace.embed(U)))]
        return self.untried(U)

    def take_start(self) -> tuple[Trial, list[int] | None]:
        """Return where a trust-region search is to begin, and the trials that it may model."""
        assert self.best is not None
        return self.best, self.indices

    def _follow_trend(self, mean: np.ndarray) -> bool:
        """Move the mean's real coordinates to the bottom of the trend, if gradients show it."""
        latest = [self.trials.finished[index] for index in self.indices[-max(SIZES) :]]
        latest = [trial for trial in latest if not math.isnan(trial.value)]
        gradients = [self.evidence.gradient(trial) for trial in latest]
        if len(latest) < MIN_POPULATION or any(gradient is None for gradient in gradients):
            return False
        real, y = self.space.levels == 0, np.array([trial.value for trial in latest])
        X = np.array([trial.u[real] for trial in latest])
        mean[real] = np.clip(trend_minimum(X, y, np.array(gradients)), 0, 1)
        return True

    def _narrow(self, length: float) -> None:
        depth = NARROWING * (length / (USUAL_LENGTH * self.subspace.dim)) ** DEEPENING
        self.spread = FIRST_SPREAD * math.exp(-depth * min(self.asked / self.length, 1) ** DELAY)

    def _draw(self, mean: np.ndarray, parents: np.ndarray) -> np.ndarray:
        """Draw round the mean. Choices have no mean, and are inherited from `parents`."""
        space, rng, spread = self.space, self.rng, self.spread
        steps = rng.standard_normal(parents.shape)
        if self.subspace.n_features == self.subspace.dim:
            free = self.subspace.free
            axes, stretches, _ = np.linalg.svd(self.model.metric)
            steps[:, free] = steps[:, free] @ ((axes * stretches**-SPREAD_SHAPE) @ axes.T)
        least = MIN_SPREAD * (space.levels > 0) / np.maximum(space.levels, 1)
        U = reflect(mean + np.maximum(spread, least) * steps)
        if space.categorical.any():
            choices = np.where(rng.random(U.shape) < spread, rng.random(U.shape), parents)
            U = np.where(space.categorical, choices, U)
        return space.repair(np.where(self.subspace.free, U, parents))

    def _fit(self, mean: np.ndarray) -> bool:
        """Model the latest trials, if there are enough."""
        trials, embed = self.trials, self.subspace.embed
        size = min(MODELLED_PER_VARIABLE * self.subspace.dim, MAX_MODELLED)
        latest = [index for index in self.indices[-size:] if math.isfinite(trials.values[index])]
        if len(latest) < MIN_MODELLED:
            return False
        self.model.fit(embed(trials.points[latest]), trials.values[latest], embed(mean[None])[0])
        return True
