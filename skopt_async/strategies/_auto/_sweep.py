"""Sweep: sample ever more narrowly round the mean of the recent best."""

import math
from collections import deque

import numpy as np

from skopt_async._knobs import K as KN
from skopt_async._strategy import Strategy
from skopt_async._trials import Trial
from skopt_async.acquisition._candidates import _reflect
from skopt_async.strategies._auto._step import Step, ranks
from skopt_async.surrogates._bowl import BowlRegressor
from skopt_async.surrogates._bowl_posterior import squared_lengths


class Sweep(Step):
    """Averages out the ripples that trap a descent."""

    def __init__(self, search: Strategy, start: np.ndarray, length: int, narrowing: float) -> None:
        super().__init__(search)
        self.mean, self.length, self.narrowing = start, length, narrowing
        self.asked = 0
        self.rows: list[int] = []
        self.best: Trial | None = None
        self._recent: deque[Trial] = deque(maxlen=int(KN.get("pop", 4) * (self.space.dim + 2)))
        self.model = BowlRegressor(noisy=True)._reset(np.ones(self.n_features), KN.get("srig", 3))

    def observe(self, trial: Trial) -> None:
        self.rows.append(len(self.trials.finished) - 1)
        if math.isnan(trial.value):
            return
        self._recent.append(trial)
        if self.best is None or trial.rank < self.best.rank:
            self.best = trial

    def propose(self) -> np.ndarray | None:
        space, rng = self.space, self.rng
        spread = KN.get("s0", 0.2) * math.exp(-self.narrowing * (self.asked / self.length) ** KN.get("spow", 1))
        self.asked += 1
        if not self.narrowing:
            U = space.sample(10, rng)
            return self.untried(U[self.likely(U)])
        elite = sorted(self._recent, key=lambda trial: trial.rank)[: max(int(len(self._recent) * KN.get("elite", 0.25)), 2)]
        parents = np.array([trial.u for trial in elite]) if len(self._recent) >= 4 else self.mean[None]
        weights = np.log(len(parents) + 0.5) - np.log(np.arange(1, len(parents) + 1))
        weights /= weights.sum()
        self.mean = np.where(space.categorical, parents[0], weights @ parents)
        modelled = self._fit()
        n = KN.get("screen", 10)
        steps = rng.standard_normal((n, space.dim))
        if modelled and self.n_features == space.dim:
            axes, stretches, _ = np.linalg.svd(self.model.metric_)
            steps = steps @ ((axes * stretches ** -KN.get("shape", 0.5)) @ axes.T)
        U = self.mean + np.maximum(spread, (space.levels > 0) * 0.3 / np.maximum(space.levels, 1)) * steps
        if space.categorical.any():
            choices = parents[rng.choice(len(parents), n, p=weights)]
            choices = np.where(rng.random(U.shape) < spread, rng.random(U.shape), choices)
            U = np.where(space.categorical, choices, U)
        U = space.repair(_reflect(U))
        U = U[self.likely(U)]
        if modelled:
            U = U[np.argsort(self.model._posterior.mean(self.model._frame(space.embed(U))))]
        return self.untried(U)

    def _fit(self) -> bool:
        trials, embed = self.trials, self.space.embed
        size = int(KN.get("ssize", 15) * min(self.space.dim, 10))
        rows = np.array(self.rows[-size:], dtype=int)
        rows = rows[np.isfinite(trials.values[rows])]
        if len(rows) < 6:
            return False
        y = trials.values[rows]
        if trials.violations.shape[1]:
            y = ranks(np.lexsort(np.array([trials.finished[row].rank[::-1] for row in rows]).T))
        self.model._learn(embed(trials.points[rows]), y, embed(self.mean[None])[0])
        return True
