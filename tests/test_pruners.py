import math

import numpy as np
import pytest

from skopt_async import Evaluation, current_evaluation, minimize, report
from skopt_async.pruners import MedianPruner, ThresholdPruner
from skopt_async.workers import SimulatedWorkers


def run(fun, **options):
    return minimize(fun, [(0, 1)], **{"method": "random", "rng": 0, **options})


def reported(*reports, status="completed"):
    return Evaluation(0, None, status=status, reports=list(reports))


def test_outside_a_run_nothing_happens():
    run(lambda x: 0, maxfev=1)
    assert report(1.0) is None
    assert current_evaluation() is None


def test_reports_take_any_number():
    def fun(x):
        report(np.float32(2))
        report(np.array([3]), step=np.int64(10))
        report(math.inf, 10.5)
        return 0

    assert run(fun, maxfev=1).history[0].reports == [(0, 2), (10, 3), (10.5, math.inf)]
    with pytest.raises(TypeError, match="report takes one real number"):
        run(lambda x: report("loss"))


def test_in_this_process_report_raises_through_except_exception():
    steps = []

    def fun(x):
        for step in range(5):
            try:
                report(step)
            except Exception:
                pytest.fail("caught")
            steps.append(step)
        return 0

    result = run(fun, maxfev=1, pruner=ThresholdPruner(1))
    assert steps == [0, 1]
    assert (result.history[0].status, result.success) == ("pruned", False)


def test_a_pruners_own_exception_ends_the_run():
    with pytest.raises(ZeroDivisionError) as caught:
        run(lambda x: report(1) or 0, pruner=lambda evaluation, history: 1 / 0)
    assert [each.status for each in caught.value.result.history] == ["cancelled"]


def test_pruning_saves_time_and_steers_away():
    def fun(x):
        for _ in range(10):
            report(x[0])
        return x[0]

    result = run(
        fun, method="auto", maxfev=40, workers=SimulatedWorkers(2, 10), pruner=ThresholdPruner(0.5)
    )
    pruned = [each for each in result.history if each.status == "pruned"]
    assert {each.finished - each.started for each in pruned} == {1}
    assert 0 < len(pruned) < 14
    assert result.fun < 0.01


def test_median():
    history = [reported((0, 9), (2, value)) for value in (1, 2, 3, math.nan)]
    history += [reported((2, -9), status="pruned"), reported()]
    pruner = MedianPruner(min_evaluations=3)
    verdicts = [pruner(reported((2, value)), history) for value in (1.5, 2, 2.1, math.nan)]
    assert verdicts == [False, False, True, True]
    assert not pruner(reported((1, 99)), history)
    assert not MedianPruner(4)(reported((2, 99)), history)
    assert not MedianPruner(3, warmup=3)(reported((2, 99)), history)


def test_threshold():
    pruner = ThresholdPruner(2, lower=1, warmup=1)
    verdicts = [pruner(reported((1, value)), []) for value in (0, 1, 2, 3, math.nan)]
    assert verdicts == [True, False, False, True, True]
    assert not pruner(reported((0, 9)), [])


@pytest.mark.parametrize(
    "make",
    [lambda: MedianPruner(0), lambda: ThresholdPruner("1"), lambda: ThresholdPruner(0, lower=1)],
)
def test_bad_parameters(make):
    with pytest.raises((TypeError, ValueError), match="must"):
        make()
