"""The base of every strategy and design."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError

from skopt_async._search.observations import Observations
from skopt_async._search.problem import Problem
from skopt_async._search.search import Search, store_of
from skopt_async._search.store import TrialStore
from skopt_async._search.trials import Trial
from skopt_async._utils.checks import MAX_WORKERS, check_count, max_points
from skopt_async.space import Space

# The attributes that a nested strategy takes from its parent.
_SHARED = ("space_", "trials_", "maxfev_", "n_workers_", "batch_size_", "noisy_")
# For each of `Problem.features`: why a strategy does not serve it, and what does.
_UNSERVED = {
    "n_objectives": (
        "seeks one best value",
        'Use method="auto"; "random", a design and FixedPoints work too.',
    ),
    "fidelity": (
        "does not choose fidelities",
        'Use method="auto", "random" or a design; or leave fidelity out, and fix one with args.',
    ),
    "open_bounds": (
        "searches a whole box",
        'Use method="auto", or give finite bounds that the answer is likely to be within.',
    ),
}


class Strategy(BaseEstimator):
    """Base class of strategies: ask for points, tell their values.

    A subclass works on the unit cube. It overrides `propose`, and if it keeps state of its
    own also `setup` and `observe`. As in scikit-learn, its ``__init__`` only stores its
    parameters, among them `random_state`.

    Parameters
    ----------
    random_state : int, numpy.random.Generator or None, default=None
        The seed.

    Attributes
    ----------
    space_ : Space
        The variables and cheap constraints.
    trials_ : Trials
        Every point so far.
    rng_ : numpy.random.Generator
        The only source of randomness that a strategy may use.
    maxfev_ : int or None
        The budget to plan for. Asking past it must work.
    n_workers_ : int
        How many trials are expected to be out at once: the batch size, if there is one.
    batch_size_ : int or None
        None when the search is asynchronous.
    noisy_ : bool
        Whether values are noisy, in which case a point may be proposed again.
    """

    space_: Space
    trials_: Observations
    maxfev_: int | None
    n_workers_: int
    batch_size_: int | None
    noisy_: bool
    _serves: tuple[str, ...] = ()  # those of `Problem.features` that it can search with
    _given_trials: Observations | None = None  # from `fit_to`, for the next `fit`

    def __init__(self, random_state: Any = None) -> None:
        self.random_state = random_state

    # What a subclass overrides

    def setup(self) -> None:
        """Check the parameters and start afresh. `fit` calls it last."""

    def propose(self) -> np.ndarray | None:
        """Return the next unit point to evaluate.

        It is rounded and moved inside the cheap constraints afterwards. If it was tried before,
        this is called again, and after a few such calls an untried point is drawn at random.

        Returns
        -------
        ndarray of shape (dim,) or None
            None if the strategy must wait for results; the free worker then gets another point.

        Raises
        ------
        SearchExhausted
            If the strategy has no more to propose. The pending trials still finish.
        """
        raise NotImplementedError(f"{type(self).__name__} must define propose().")

    def observe(self, trial: Trial) -> None:
        """Learn from a trial that has just ended, whoever proposed it and however it ended.

        Parameters
        ----------
        trial : Trial
            Already in `trials_`. Its value is NaN unless it completed.
        """

    def observe_report(self, trial: Trial) -> None:
        """See a partial result, the last of ``trial.reports``.

        Parameters
        ----------
        trial : Trial
            Still pending.
        """

    def recommend(self) -> tuple[Trial, float] | None:
        """Name the answer so far, without changing the search.

        Returns
        -------
        (Trial, float) or None
            The best trial and its value, which under noise is an estimate. None while no trial
            has completed.
        """
        best = self.trials_.best
        return None if best is None else (best, best.value)

    def close(self) -> None:
        """Release what the search holds, such as a thread, here and in nested strategies.

        It is called when a run ends, however it ends, and may be called again. Asking
        afterwards must still work. An override calls ``super().close()``.
        """
        for part in getattr(self, "_nested", ()):
            part.close()

    # What a subclass may call

    def kill(self, trial: Trial) -> None:
        """Ask for a pending trial to be killed. It then ends as ``"pruned"``.

        Parameters
        ----------
        trial : Trial
        """
        store_of(self).to_kill.append(trial)

    def stop(self, reason: str) -> None:
        """End the run now; running evaluations are cancelled.

        Parameters
        ----------
        reason : str
            For the result's message.
        """
        store_of(self).stop_reason = reason

    def nest(self, part: Any) -> Any:
        """Return a clone of a strategy, design or surrogate, ready for use inside this one.

        Each `random_state` in it that is None is seeded from `rng_`. A strategy is also set up
        to share this one's space and trials: call its `propose` and `observe` from yours.

        Parameters
        ----------
        part : estimator

        Returns
        -------
        estimator
        """
        part = clone(part)
        for name, value in part.get_params().items():
            if value is None and name.rpartition("__")[2] == "random_state":
                part.set_params(**{name: int(self.rng_.integers(2**31))})
        if isinstance(part, Strategy):
            part._start({name: getattr(self, name) for name in _SHARED})
            self._nested.append(part)
        return part

    # What a user calls

    def fit(
        self,
        bounds: Any,
        *,
        maxfev: int | None = None,
        n_workers: int = 1,
        batch_size: int | None = None,
        integrality: Any = None,
        constraints: Any = (),
        noisy: bool = False,
    ) -> Self:
        """Start a new search.

        Parameters
        ----------
        bounds, maxfev, n_workers, batch_size, integrality, constraints, noisy
            As for `skopt_async.Optimizer`, but no bound may be open.

        Returns
        -------
        self
        """
        maxfev = None if maxfev is None else check_count("maxfev", maxfev)
        trials = self._given_trials
        self._given_trials = None
        if trials is None:
            space = bounds if isinstance(bounds, Space) else Space(bounds, integrality, constraints)
            trials = TrialStore(Problem(space, noisy=noisy))
        most = min(MAX_WORKERS, max_points(trials.space.dim))
        n_workers = check_count("n_workers", n_workers, most=most)
        if batch_size is not None:
            batch_size = check_count("batch_size", batch_size, most=most)
        shared = {
            "space_": trials.space,
            "trials_": trials,
            "maxfev_": maxfev,
            "n_workers_": batch_size or n_workers,
            "batch_size_": batch_size,
            "noisy_": bool(noisy),
        }
        self._start(shared)
        return self

    def ask(self, n: int | None = None) -> Any:
        """Return one point, or `n`, away from those pending. Never waits.

        Parameters
        ----------
        n : int, optional

        Returns
        -------
        ndarray, dict or list of dict
            With `n`, an array with a row per point, or a list for a dict space; it is shorter
            than `n` if the search ends on the way.

        Raises
        ------
        SearchExhausted
            If there is no point to give.
        """
        trials = self._as_search().ask(1 if n is None else check_count("n", n, least=0))
        points = self.trials_.encoding.points(map(self.trials_.encoded, trials))
        return points[0] if n is None else points

    def tell(self, x: Any, y: Any) -> None:
        """Record results, in any order, whether or not their points were asked for.

        Parameters
        ----------
        x : point or sequence of points
        y : result or sequence of results
            Each as the objective would return it. None or NaN is a failure.
        """
        search = self._as_search()
        for trial, encoded, outcome in search.match(x, y):
            allowed = trial is not None or search.feasible.allows(encoded)
            trial = trial or search.trials.open(encoded, asked=False)
            search.finish(trial, replace(outcome, info={}), encoded, allowed)

    def _members(self) -> list["Strategy"]:
        """List the strategies that propose in this one's place, before it is set up."""
        return []

    def _start(self, shared: dict[str, Any]) -> None:
        for name, value in shared.items():
            setattr(self, name, value)
        self.rng_ = np.random.default_rng(getattr(self, "random_state", None))
        self._nested: list[Strategy] = []
        self.setup()

    def _as_search(self) -> Search:
        if not hasattr(self, "trials_"):
            raise NotFittedError(f"Call {type(self).__name__}.fit(bounds) before ask or tell.")
        return Search(self)


def fit_to(
    strategy: Strategy,
    trials: Observations,
    maxfev: int | None = None,
    n_workers: int = 1,
    batch_size: int | None = None,
) -> Strategy:
    """Start a search on a table of observations, so that `setup` knows the whole problem."""
    # It goes through the public `fit`, which a user's class may have extended.
    strategy._given_trials = trials
    options: dict[str, Any] = {"maxfev": maxfev, "n_workers": n_workers, "batch_size": batch_size}
    return strategy.fit(trials.space, noisy=trials.problem.noisy, **options)


def check_serves(strategy: Strategy, features: Mapping[str, str]) -> None:
    """Refuse a strategy, or a member of it, that has not declared one of `Problem.features`."""
    for feature, named in features.items():
        if feature not in strategy._serves:
            why, cure = _UNSERVED[feature]
            name = type(strategy).__name__
            raise ValueError(f"The method {name} {why}, so it cannot serve {named}. {cure}")
    for member in strategy._members():
        check_serves(member, features)


def set_budget(strategy: Strategy, maxfev: int) -> None:
    """Tell a strategy, and all that are nested in it, where its share of the run ends."""
    strategy.maxfev_ = maxfev
    for part in strategy._nested:
        set_budget(part, maxfev)
