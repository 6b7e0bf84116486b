"""The rule that stops a search which has ceased to gain."""

from typing import TYPE_CHECKING, Any

from skopt_async._search.trials import Trial
from skopt_async._utils.checks import check_count, check_number

if TYPE_CHECKING:
    from skopt_async._state.study import Study


class Patience:
    """Counts the evaluations since the last gain, from the first feasible result on.

    It reads them as the strategy does, so a batch counts whole and in the order asked.
    """

    def __init__(self, patience: Any = None, min_gain: Any = 0) -> None:
        self._limit = None if patience is None else check_count("patience", patience)
        self._min_gain = check_number("min_gain", min_gain)
        if self._min_gain and patience is None:
            raise ValueError(
                f"min_gain={min_gain!r} needs patience, the evaluations to wait for it."
            )
        self._standard: Trial | None = None  # small gains add up against it
        self._read = self._stall_count = 0

    def reason(self, study: "Study") -> str | None:
        """Say why nothing more should be asked, or return None. A late gain revives the search."""
        if self._limit is None:
            return None
        finished = study.search.trials.finished
        for trial in finished[self._read :]:
            if self._standard is not None and self._standard.rank[0] > 0:
                self._standard = None  # a known result has turned out not to count
            gains = self._standard is None or self._standard.value - trial.value > self._min_gain
            if trial.rank[0] == 0 and gains:
                self._standard, self._stall_count = trial, 0
            else:
                self._stall_count += study.record_of(trial).counted
        self._read = len(finished)
        if self._standard is None or self._stall_count < self._limit or study.given:
            return None
        gain = f"more than min_gain={self._min_gain:g}" if self._min_gain else "anything"
        return f"The last patience={self._limit} evaluations did not gain {gain}."
