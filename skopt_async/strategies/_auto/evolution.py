"""The evolution strategy, which samples ever more narrowly round the mean of the recent best."""

import math
from collections import deque

import numpy as np

from skopt_async._search.strategy import Strategy
from skopt_async._search.trials import Trial
from skopt_async.strategies._auto import settings
from skopt_async.strategies._auto.evidence import Evidence
from skopt_async.strategies._auto.sampler import Sampler
from skopt_async.strategies._auto.subspace import Subspace
from skopt_async.strategies._auto.trust_region import TrustRegionSearch
from skopt_async.strategies._common.candidates import reflect
from skopt_async.surrogates._local_model import LocalModel
from skopt_async.surrogates._trend import SIZES, trend_minimum


class EvolutionStrategy(Sampler):
    """Averages out the ripples that trap a local search, over `length` trials from `start`."""

    averages = True

    def __init__(
        self,
        search: Strategy,
        evidence: Evidence,
        length: int,
        start: np.ndarray,
        subspace: Subspace,
    ) -> None:
        super().__init__(search, evidence, length)
        self.start = start
        self.subspace = subspace
        self.spread = settings.EVOLUTION_FIRST_SPREAD
        widths = np.ones(subspace.n_features)
        self.model = LocalModel(widths, noisy=True, stiffer=settings.EVOLUTION_STIFFNESS)
        size = settings.EVOLUTION_POPULATION_ROUNDS * (subspace.dim + 2)
        self._population: deque[Trial] = deque(maxlen=size)

    def observe(self, trial: Trial) -> None:
        super().observe(trial)
        if not math.isnan(trial.value):
            self._population.append(trial)

    def draw(self) -> np.ndarray | None:
        parents = self._parents()
        # The recombination weights of CMA-ES, which fall with the logarithm of the rank.
        weights = np.log(len(parents) + 0.5) - np.log(np.arange(1, len(parents) + 1))
        weights /= weights.sum()
        mean = np.where(self.space.categorical, parents[0], weights @ parents)
        by_gradients = self._follow_trend(mean)
        modelled = not by_gradients and self._fit(mean)
        self._narrow(by_gradients)
        chosen = self.rng.choice(len(parents), settings.EVOLUTION_DRAWS, p=weights)
        U = self._mutate(mean, parents[chosen])
        if by_gradients and self.asked == self.length:  # the mean is better than any one draw
            U[0] = self.space.repair(mean[None])[0]
        U = U[self.likely(U)]
        if modelled:
            U = U[np.argsort(self.model.mean(self.subspace.embed(U)))]
        return self.untried(U)

    def begin_search(self) -> TrustRegionSearch:
        local = super().begin_search()
        if local.subspace.same_as(self.subspace):
            local.model.adopt_metric(self.model)
        local.start_with_radius(self.spread)  # a longer step would leave the trend's bottom
        return local

    def _parents(self) -> np.ndarray:
        """Return the points that make the mean, the best first."""
        if len(self._population) < settings.EVOLUTION_MIN_POPULATION:
            return self.start[None]
        ranked = sorted(self._population, key=lambda trial: trial.rank)
        size = max(int(settings.EVOLUTION_ELITE_SHARE * len(ranked)), settings.EVOLUTION_MIN_ELITE)
        return np.array([trial.u for trial in ranked[:size]])

    def _follow_trend(self, mean: np.ndarray) -> bool:
        """Move the mean's real coordinates to the bottom of the trend, if gradients show it."""
        latest = [self.trials.finished[index] for index in self.indices[-max(SIZES) :]]
        latest = [trial for trial in latest if not math.isnan(trial.value)]
        gradients = [self.evidence.gradient(trial) for trial in latest]
        too_few = len(latest) < settings.EVOLUTION_MIN_POPULATION
        if too_few or any(gradient is None for gradient in gradients):
            return False
        real = self.space.levels == 0
        X = np.array([trial.u[real] for trial in latest])
        y = np.array([trial.value for trial in latest])
        mean[real] = np.clip(trend_minimum(X, y, np.array(gradients)), 0, 1)
        return True

    def _narrow(self, by_gradients: bool) -> None:
        """Set the spread for this point of the run. A longer run ends narrower."""
        length = self.length * settings.EVOLUTION_GRADIENT_WORTH if by_gradients else self.length
        usual_length = settings.EVOLUTION_USUAL_LENGTH * self.subspace.dim
        deepening = (length / usual_length) ** settings.EVOLUTION_DEEPENING
        depth = settings.EVOLUTION_NARROWING * deepening
        progress = min(self.asked / self.length, 1) ** settings.EVOLUTION_DELAY
        self.spread = settings.EVOLUTION_FIRST_SPREAD * math.exp(-depth * progress)

    def _mutate(self, mean: np.ndarray, parents: np.ndarray) -> np.ndarray:
        """Draw round the mean. Choices have no mean, and are inherited from `parents`."""
        space = self.space
        free = self.subspace.free
        steps = self.rng.standard_normal(parents.shape)
        if self.subspace.n_features == self.subspace.dim:
            axes, stretches, _ = np.linalg.svd(self.model.metric)
            shape = (axes * stretches**-settings.EVOLUTION_SHAPE_POWER) @ axes.T
            steps[:, free] = steps[:, free] @ shape
        # An integer would freeze once the spread is well below its step.
        integer_spread = settings.EVOLUTION_MIN_INTEGER_SPREAD / np.maximum(space.levels, 1)
        least = np.where(space.levels > 0, integer_spread, 0.0)
        U = reflect(mean + np.maximum(self.spread, least) * steps)
        if space.categorical.any():
            redrawn = self.rng.random(U.shape) < self.spread
            choices = np.where(redrawn, self.rng.random(U.shape), parents)
            U = np.where(space.categorical, choices, U)
        return space.repair(np.where(free, U, parents))

    def _fit(self, mean: np.ndarray) -> bool:
        """Model the latest trials, if there are enough."""
        trials = self.trials
        embed = self.subspace.embed
        size = settings.EVOLUTION_POINTS_PER_VARIABLE * self.subspace.dim
        size = min(size, settings.EVOLUTION_MAX_POINTS)
        latest = [index for index in self.indices[-size:] if math.isfinite(trials.values[index])]
        if len(latest) < settings.EVOLUTION_MIN_POINTS:
            return False
        self.model.fit(embed(trials.points[latest]), trials.values[latest], embed(mean[None])[0])
        return True
