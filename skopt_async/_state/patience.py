"""The rule that stops a search which has ceased to gain."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from skopt_async._search.trials import Trial
from skopt_async._utils.checks import check_count, check_number

if TYPE_CHECKING:
    from skopt_async._state.study import Study

AUTO_ROUNDS = 25  # of d + 2 evaluations, or one per worker, without a gain; larger looks for longer


class Patience:
    """Counts the evaluations since the last gain, from the first feasible result on.

    It reads them as the strategy does, so a batch counts whole and in the order asked. A result
    gains if it beats each earlier gain by more than `min_gain` in some objective. Only those
    at full fidelity count.

    Attributes
    ----------
    is_auto : bool
        Whether the run is to end once the search says that it has converged and looked elsewhere.
        A search that cannot say so gets a count.
    """

    def __init__(self, patience: Any = None, min_gain: Any = 0, n_objectives: int = 1) -> None:
        self.is_auto = isinstance(patience, str) and patience == "auto"
        is_count = patience is not None and not self.is_auto
        self._limit = check_count('patience, unless it is "auto",', patience) if is_count else None
        gains = list(min_gain) if n_objectives > 1 and np.ndim(min_gain) == 1 else [min_gain]
        if len(gains) not in (1, n_objectives):
            raise ValueError(
                f"min_gain must be one number, or one per objective; got {min_gain!r}."
            )
        self._min_gain = np.array([check_number("min_gain", each) for each in gains])
        if self._min_gain.any() and patience is None:
            raise ValueError(
                f"min_gain={min_gain!r} needs patience, the evaluations to wait for it."
            )
        self._standards: list[Trial] = []  # small gains add up against them
        self._values = np.empty((0, n_objectives))  # theirs
        self._read = self._stall_count = 0

    def reason(self, study: "Study") -> str | None:
        """Say why nothing more should be asked, or return None. A late gain revives the search."""
        return None if study.given else self._reason(study)

    def is_used_up(self, study: "Study") -> bool:
        """Say whether the search is to end once the given points have been evaluated."""
        return self._reason(study) is not None

    def _reason(self, study: "Study") -> str | None:
        limit = self._limit
        if self.is_auto:
            if study.search.trials.has_looked_elsewhere:
                return "The search has converged, and has found nothing better elsewhere."
            limit = AUTO_ROUNDS * max(study.encoding.dim + 2, study.search.strategy.n_workers_)
            if study.failures == study.nfev >= limit:
                return f"None of {study.nfev} evaluations gave a value."
            if study.search.problem.can_converge and study.search.trials.scales is not None:
                return None  # that search says so itself
        if limit is None:
            return None
        finished = study.search.trials.view(None).finished
        for trial in finished[self._read :]:
            # A known result may have turned out not to count.
            self._keep([each.rank[0] == 0 for each in self._standards])
            record = study.record_of(trial)
            value = study.sign * record.outcome.fun
            if trial.rank[0] == 0 and (self._values > value + self._min_gain).any(axis=1).all():
                self._keep((self._values < value).any(axis=1).tolist())
                self._standards.append(trial)
                self._values, self._stall_count = np.vstack([self._values, value]), 0
            else:
                self._stall_count += record.counted
        self._read = len(finished)
        if not self._standards or self._stall_count < limit:
            return None
        least = ", ".join(f"{each:g}" for each in self._min_gain)
        gain = f"more than min_gain={least}" if self._min_gain.any() else "anything"
        count = limit if self.is_auto else f"patience={limit}"
        return f"The last {count} evaluations did not gain {gain}."

    def _keep(self, these: list[bool]) -> None:
        self._standards = list(itertools.compress(self._standards, these))
        self._values = self._values[np.array(these, dtype=bool)]
