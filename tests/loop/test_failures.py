import bdb
import dataclasses
import math
import threading
import warnings

import numpy as np
import pytest

from skopt_async import current_evaluation, minimize
from skopt_async.workers import Lost, SimulatedWorkers

pytestmark = pytest.mark.filterwarnings("ignore:Evaluation")


def run(fun, dim=2, **options):
    return minimize(fun, [(0, 1)] * dim, **{"method": "random", "rng": 0, **options})


def scripted(*results):
    """An objective that returns or raises these in turn, and the last from then on."""

    def fun(x):
        result = results[min(current_evaluation().id, len(results) - 1)]
        if isinstance(result, BaseException):
            raise result
        return result

    return fun


def statuses(result):
    return [each.status for each in sorted(result.history, key=lambda each: each.id)]


BAD = [ValueError("no"), TypeError(), SystemExit(0), StopIteration(), None, "3", math.nan]
BAD += [-math.inf, [1, 2], 1j, {"value": 1}, {"fun": 1, "violation": [math.nan]}]


@pytest.mark.parametrize("bad", BAD, ids=repr)
def test_after_a_success_a_failure_warns_once_and_the_run_goes_on(bad):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = run(scripted(2, bad, bad, 1), maxfev=4)
    assert statuses(result) == ["completed", "failed", "failed", "completed"]
    assert np.isnan(result.history.y[1]) and result.history[1].error
    assert (result.fun, result.success) == (1, True)
    assert "2 of 4 evaluations failed" in result.message
    (warning,) = caught
    assert issubclass(warning.category, RuntimeWarning) and warning.filename == __file__
    assert "Traceback" not in str(warning.message)


@pytest.mark.parametrize("value", [3, np.float32(3), np.array(3), np.array([[3.0]]), {"fun": 3}])
def test_any_real_scalar_is_a_value(value):
    assert run(lambda x: value, maxfev=1).fun == 3


@pytest.mark.parametrize("bug", [TypeError(), NameError(), AttributeError(), ImportError(), [1, 2]])
def test_a_bug_is_raised_at_once(bug):
    with pytest.raises(ValueError if isinstance(bug, list) else type(bug)) as caught:
        run(scripted(bug), x0=[0, 0], y0=1)
    assert caught.value.result.nfev == 1


@pytest.mark.parametrize(
    ("bad", "kind"),
    [(KeyError(), KeyError), (None, TypeError), ("1", TypeError), (SystemExit(0), RuntimeError)],
)
@pytest.mark.parametrize(("dim", "maxfev", "nfev"), [(2, 99, 20), (12, 99, 26), (2, 5, 5)])
def test_nothing_but_failures_is_raised_in_the_end(bad, kind, dim, maxfev, nfev):
    with pytest.raises(kind) as caught:
        run(scripted(math.nan, bad), dim, maxfev=maxfev)
    assert caught.value.result.nfev == nfev


def test_a_known_result_counts_as_a_value():
    with pytest.warns(UserWarning, match="a known result"):
        assert run(scripted(KeyError()), x0=[0, 0], y0=1, maxfev=5).fun == 1


def test_only_nans_and_timeouts_give_a_result_without_a_value():
    workers = SimulatedWorkers(2, lambda x: 9 * x[0])
    result = run(lambda x: math.nan, maxfev=40, workers=workers, timeout=5)
    assert set(statuses(result)) == {"failed", "timeout"}
    assert (result.success, result.nfev, result.x) == (False, 40, None)
    assert math.isnan(result.fun)


def test_a_misspelt_violation_is_raised_whenever_it_comes():
    with pytest.raises(ValueError, match="violation"):
        run(scripted(1, {"fun": 1, "constraints": [1]}))


def test_a_violation_of_another_length_fails_its_evaluation():
    fun = scripted({"fun": 1, "violation": [0]}, {"fun": 0, "violation": [0, 0]})
    assert "same length" in run(fun, maxfev=2, batch_size=2).history[1].error


def test_on_error_raise_passes_over_nan():
    error = OSError(5, "disk")
    with pytest.raises(OSError) as caught:
        run(scripted(1, math.nan, error), on_error="raise")
    assert caught.value is error
    assert (error.result.nfev, error.result.fun) == (3, 1)


@pytest.mark.parametrize("kind", [KeyboardInterrupt, bdb.BdbQuit])
def test_an_interruption_is_no_failure(kind):
    with pytest.raises(kind) as caught:
        run(scripted(1, kind()))
    assert statuses(caught.value.result) == ["completed", "cancelled"]


class NeedsTwo(Exception):
    def __init__(self, a, b):
        super().__init__(f"{a} and {b}")
        self.a, self.lock = a, threading.Lock()


class Prefixes(Exception):
    def __init__(self, text):
        super().__init__(f"salt and {text}")


@dataclasses.dataclass(frozen=True)
class Frozen(Exception):
    def __str__(self):
        return "salt and pepper"


@pytest.mark.parametrize(
    ("kind", "args"), [(NeedsTwo, ("salt", "pepper")), (Prefixes, ("pepper",)), (Frozen, ())]
)
def test_an_awkward_exception_crosses_processes_with_its_type_and_traceback(kind, args):
    def fun(x):
        raise kind(*args)

    caught = None
    try:
        run(fun, workers=1, timeout=100, on_error="raise")
    except kind as exception:
        caught = exception
    assert str(caught) == "salt and pepper"
    assert "raise kind(*args)" in str(caught.__cause__)
    assert caught.result.nfev == 1


def test_each_try_is_an_evaluation_and_the_strategy_sees_the_last():
    from skopt_async.strategies import RandomSearch

    seen = []

    class Watching(RandomSearch):
        def observe(self, trial):
            seen.append(trial.status)

    fun = scripted(None, None, 1, None)
    result = run(fun, method=Watching(), retries=2, maxfev=8)
    assert result.history.X[:, 0].tolist() == np.repeat(result.history.X[::3, 0], 3)[:8].tolist()
    assert [each.id for each in result.history] == list(range(8))
    assert seen == ["completed", "failed", "failed"]


def test_a_timeout_counts_from_the_start_and_is_retried():
    durations = iter([1, math.inf, 5])
    workers = SimulatedWorkers(1, lambda x: next(durations))
    history = run(lambda x: 0, workers=workers, timeout=5, retries=1, maxfev=3).history
    assert [(each.status, each.finished) for each in history] == [
        ("completed", 1),
        ("timeout", 6),
        ("completed", 11),
    ]
    assert history.X[1].tolist() == history.X[2].tolist()


class Leaving(SimulatedWorkers):
    """Loses the worker of some evaluations."""

    def __init__(self, ids):
        super().__init__(1)
        self.ids = ids

    def wait(self, timeout):
        events = super().wait(timeout)
        return [Lost(e.id) if e.id in self.ids and hasattr(e, "outcome") else e for e in events]


@pytest.mark.parametrize(("retries", "tries"), [(0, 2), (1, 3)])
def test_a_lost_worker_gives_one_more_try(retries, tries):
    result = run(lambda x: 0, workers=Leaving({0, 1, 2}), retries=retries, maxfev=5)
    assert (result.history.X[:, 0] == result.history.X[0, 0]).sum() == tries
    assert run(lambda x: 0, workers=Leaving({0}), on_error="raise", maxfev=2).success


class Unkillable(SimulatedWorkers):
    longest_wait = 1.0
    abandoned = 0

    def cancel(self, id):
        self.abandoned += 1


def test_the_run_ends_when_every_slot_hangs():
    result = run(lambda x: 0, workers=Unkillable(2, math.inf), timeout=10)
    assert (statuses(result), result.status) == (["timeout"] * 2, 2)
    assert "hangs" in result.message
