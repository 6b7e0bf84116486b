import math

import numpy as np
import pytest

from skopt_async import current_evaluation, minimize
from skopt_async.workers import SimulatedWorkers


def run(workers, **options):
    return minimize(np.sum, [(0, 1)], method="random", rng=0, workers=workers, **options)


def test_a_thousand_workers_are_never_idle():
    history = run(SimulatedWorkers(1000, lambda x: 1 + x[0]), maxfev=3000).history
    assert [each.finished for each in history] == sorted(each.finished for each in history)
    clocks = {}
    for each in history:
        assert each.started == clocks.get(each.worker, 0)
        assert each.finished == each.started + (1 + each.x[0])
        clocks[each.worker] = each.finished
    assert len(clocks) == 1000


def test_the_clock_starts_again_with_each_run():
    workers = SimulatedWorkers(2, 3)
    assert [run(workers, maxfev=3).history[-1].finished for _ in range(2)] == [6, 6]


def test_the_search_learns_a_result_only_when_it_is_due():
    calls, known = [], []
    minimize(
        lambda x: calls.append(current_evaluation().id) or 0,
        [(0, 1)],
        method="random",
        maxfev=6,
        workers=SimulatedWorkers(3, lambda x: 1 + x[0]),
        callback=lambda x: known.append(len(calls)),
    )
    assert known == [3, 4, 5, 6, 6, 6]


@pytest.mark.parametrize("duration", [-1, math.nan, "1", lambda x: -1, lambda x: None])
def test_a_bad_duration(duration):
    with pytest.raises((ValueError, TypeError), match="duration"):
        run(SimulatedWorkers(2, duration))


def test_an_endless_wait_is_refused():
    with pytest.raises(RuntimeError, match="never end"):
        run(SimulatedWorkers(2, math.inf))
