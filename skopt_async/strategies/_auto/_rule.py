"""The rule that shares the budget between the kinds of step."""

import math

import numpy as np

from skopt_async._evaluation import Status
from skopt_async._knobs import K as KN
from skopt_async._strategy import Strategy
from skopt_async._trials import Trial
from skopt_async.designs import LatinHypercube
from skopt_async.strategies._auto._descent import Descent
from skopt_async.strategies._auto._lines import Lines
from skopt_async.strategies._auto._step import Step
from skopt_async.strategies._auto._sweep import Sweep


class Auto(Strategy):
    """The default method."""

    def setup(self) -> None:
        """Start afresh."""
        d = self.space_.dim
        self._design_size = max(min(max(int(KN.get("des", 1) * d) + 1, 4), (self.maxfev_ or 10**9) // 3), 2) + self.n_workers_
        self._design: list[np.ndarray] | None = None
        self._leader: Descent | None = None
        self._scout: Sweep | Descent | None = None
        self._outings = 0
        self._owners: dict[int, Step] = {}
        self.log: list[str] = []

    def propose(self) -> np.ndarray | None:
        """Take the next point of the design, or else draw a kind of step by its weight."""
        trials = self.trials_
        self._owners.pop(trials.count, None)
        if trials.count < self._design_size:
            self.log.append("i")
            return self._from_design()
        if self._leader is None:
            if np.isfinite(trials.values).sum() < 2:
                return None
            self._leader, self._lines = Descent(self, trials.best), Lines(self, trials.best)
        self._send_scout()
        steps, weights = [self._leader, self._lines, self._scout], self._weights()
        for index in np.argsort(self.rng_.exponential(size=3) / (weights + 1e-12)):
            step = steps[index]
            if (u := step.propose()) is not None:
                self._owners[trials.count] = step
                self.log.append("DLc"[index] if not isinstance(step, Sweep) else "s")
                return u
            step.drought = getattr(step, "drought", 0) + self.space_.dim
            if step is self._scout and isinstance(step, Descent):
                step.converged = True
        return None

    def observe(self, trial: Trial) -> None:
        """Hand a result to the step that proposed it, and follow the best point."""
        step, leader = self._owners.pop(trial.number, None), self._leader
        if leader is None:
            return
        if trial.status == Status.CANCELLED:
            self._lines._out.pop(trial.number, None)
            return
        if step is not None:
            step.observe(trial)
        if self.noisy_:
            return
        if step is self._scout and isinstance(step, Descent) and step.centre.rank < leader.centre.rank:
            self._promote(step)
        elif not (step is self._scout and step is not None) and trial.rank < leader.centre.rank:
            pace = 0 if leader.converged else leader.pace()
            if step is self._lines and leader.centre.value - trial.value > KN.get("lg", 1) * (0 if pace == math.inf else pace):
                self._lines.drought = max(self._lines.drought * KN.get("lk", 0.5) - 1, 0)
            drought = leader.drought
            leader.move_to(trial)
            if step is self._lines and KN.get("keep", 0):
                leader.drought = drought
        if self._leader.centre is not self._lines.base:
            self._lines.move_to(self._leader.centre)

    def recommend(self) -> tuple[Trial, float] | None:
        """Name the best trial; under noise, the one that a model believes best."""
        best = self.trials_.best
        if not self.noisy_ or best is None or not self.space_.dim:
            return super().recommend()
        from copy import copy
        d = Descent(self, best) if self._leader is None else copy(self._leader)
        d.model, d._constraints = copy(d.model), {}
        d._fit()
        return d.centre, float(d.model._warp.undo(d.model._posterior.mean(d.model._frame(self.space_.embed(d.centre.u[None])))[0]))

    def _left(self) -> int:
        """Return how many evaluations to plan for: past any budget, as many again as so far."""
        asked = self.trials_.asked
        left = 0 if self.maxfev_ is None else self.maxfev_ - asked
        return left if left > 0 else max(asked, 50 * self.space_.dim)

    def _reserve(self) -> float:
        return min(KN.get("res", 8) * (self.space_.dim + 2) + 2 * self.n_workers_, KN.get("resf", 0.2) * (self.maxfev_ or math.inf))

    def _weights(self) -> np.ndarray:
        leader, scout, d = self._leader, self._scout, self.space_.dim
        closing = self._left() <= self._reserve()
        descent = 1 / (1 + (leader.drought / (KN.get("pat", 1) * leader._window)) ** 4)
        descent = 1 if closing else max(descent, KN.get("dfloor", 0.002))
        lines = KN.get("lw", 1) / (1 + (self._lines.drought / (KN.get("lpat", 0.5) * d)) ** KN.get("lpow", 2))
        if self.noisy_:
            return np.array([1, 0, KN.get("nsw", 0.0)])
        beaten = self.trials_.best.rank < leader.centre.rank
        if beaten and isinstance(scout, Sweep) and scout.asked > 2 * d:
            descent = lines = 0
        return np.array([descent * (not leader.converged), lines, KN.get("sw", 0.02)])

    def _promote(self, descent: Descent) -> None:
        self._leader, self._scout, descent.rows = descent, None, None

    def _send_scout(self) -> None:
        """Keep one scout out: a sweep, then a descent from its best for as long as that may win."""
        scout, leader, d = self._scout, self._leader, self.space_.dim
        if isinstance(scout, Sweep):
            young = scout.asked <= 2 * d
            if scout.asked >= scout.length or (self._left() <= self._reserve() and scout.narrowing and scout.asked):
                if scout.best is not None:
                    self._scout = Descent(self, scout.best, scout.rows)
                    if scout.narrowing and KN.get("inh", 1):
                        self._scout.model.metric_ = scout.model.metric_
                    if scout.best.rank < leader.centre.rank and not self.noisy_:
                        self._promote(self._scout)
                elif scout.asked >= scout.length + self.n_workers_:
                    self._scout = None
            elif young and scout.best is not None and scout.best.rank < leader.centre.rank and not self.noisy_:
                leader.move_to(scout.best)
            elif young and scout.narrowing:
                scout.length = self._sweep_length() + scout.asked
                scout.narrowing = self._narrowing(scout.length)
                if len(scout._recent) < 4:
                    scout.mean = self._sweep_start()
        elif scout is not None:
            gap = scout.centre.value - leader.centre.value if scout.centre.rank[0] <= 0 else math.inf
            hopeless = scout.pace(KN.get("hw", 1)) * KN.get("hope", 10) * scout._window < gap
            same = np.linalg.norm(scout.centre.u - leader.centre.u) < KN.get("same", 0.03) * math.sqrt(d) and scout.pace() < math.inf and not self._swept_last
            if scout.converged or hopeless or same:
                self._scout = None
        if self._scout is None:
            self._swept_last = self._outings % KN.get("every", 1000) == KN.get("first", 0) and not self.trials_.violations.shape[1]
            if self._swept_last:
                length = self._sweep_length()
                self._scout = Sweep(self, self._sweep_start(), length, self._narrowing(length))
            else:
                self._scout = Sweep(self, leader.centre.u, int(KN.get("mini", 1) * d + 2), 0)
            self._outings += 1

    def _sweep_start(self) -> np.ndarray:
        u = self._leader.centre.u
        return np.where(self.space_.categorical, u, 0.5 + KN.get("sst", 0.5) * (u - 0.5))

    def _sweep_length(self) -> int:
        d = self.space_.dim
        return int(max(min(KN.get("sl", 0.9) * (self._left() - self._reserve()), KN.get("slm", 8) * d * d), d + 2))

    def _narrowing(self, length: int) -> float:
        return KN.get("nar", 3.3) * (length / (30 * self.space_.dim)) ** KN.get("narp", 0.3)

    def _from_design(self) -> np.ndarray | None:
        space = self.space_
        if self._design is None:
            missing = self._design_size - self.trials_.count
            U = self.nest(LatinHypercube())._generate(missing)
            if not space.constrained:
                U = np.where(space.levels > 0, U, 0.5 + KN.get("init", 0.8) * (U - 0.5))
                if not self.trials_.count:
                    U[-1] = np.where(space.categorical, U[-1], 0.5)
            self._design = list(U)
        return self._design.pop() if self._design else None
