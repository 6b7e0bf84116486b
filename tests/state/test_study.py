"""The study by itself: its tables, its ranking, and the order in which a result travels."""

import gc
import math
import weakref

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

from skopt_async import Optimizer, load, minimize
from skopt_async._api.arguments import SearchArguments
from skopt_async._core.evaluation import Status
from skopt_async._core.outcome import Outcome, read_outcome
from skopt_async._state.record import Record
from skopt_async.space import Space
from skopt_async.strategies import RandomSearch

SPACE = Space([(0, 1)] * 2, constraints=LinearConstraint([1, 1], ub=1.5))
RESULTS = st.sampled_from([None, 0.0, 1.0, -2.0]) | st.fixed_dictionaries(
    {"fun": st.sampled_from([-5.0, 1.0]), "violation": st.sampled_from([[-1.0], [0.5], [2.0]])}
)
ACTIONS = st.sampled_from(["ask", "tell", "retry", "cancel", "inside", "forbidden"])


def open_study(space, method, rng, checkpoint=None):
    return SearchArguments(space, method, rng=rng, checkpoint=checkpoint).open_study()


def end(study, id, result, **changes):
    study.tell([study.ended(id, read_outcome(result), **changes)])


@given(st.lists(st.tuples(ACTIONS, st.integers(0, 9), RESULTS), max_size=25))
def test_the_study_its_strategy_and_its_file_agree(tmp_path_factory, actions):
    path = tmp_path_factory.mktemp("study") / "run.jsonl"
    study, keys = open_study(SPACE, "random", 0, path), {}
    for action, pick, result in actions:
        id = [*study.pending][pick % len(study.pending)] if study.pending else None
        if action in ("inside", "forbidden"):
            point = np.array([0.9 if action == "forbidden" else 0.1, 0.9 + pick / 100])
            study.tell([study.admit(Record(-1, point, read_outcome(result)))])
        elif action == "ask" or id is None:
            study.ask(2)
            continue
        elif action == "cancel":
            study.tell([study.ended(id, Outcome(Status.CANCELLED), counted=False)])
        elif action == "retry":
            end(study, id, None, retry=study.new_id())
        else:
            end(study, id, result)
        last = study.history[-1]
        if action != "forbidden" and not math.isnan(last.fun):
            keys[last.id] = 0 if last.violation is None else max(last.violation[0], 0), last.fun
    study.close()
    resumed, trials = open_study(SPACE, "random", 0, path), study.search.trials
    resumed.close()
    assert {record.trial for record in study.pending.values()} == set(trials.pending.values())
    assert (list(resumed.pending), resumed.nfev) == (list(study.pending), study.nfev)
    assert repr(list(resumed.history)) == repr(list(load(path).history)) == repr([*study.history])
    if keys:
        assert study.best.id == resumed.best.id == min(sorted(keys), key=keys.get)
        assert trials.best.rank == min(keys.values())
    else:
        assert study.best is trials.best is load(path).x is None


def test_a_result_reaches_the_disk_first_and_the_strategy_unchanged(tmp_path):
    study = open_study(SPACE, "random", 0, tmp_path / "run.jsonl")
    (record,), outcome = study.ask(1), read_outcome({"fun": 3, "note": "a"})
    study.save([study.ended(record.id, outcome)])
    assert load(tmp_path / "run.jsonl").fun == record.evaluation.fun == 3
    assert study.search.trials.finished == []
    study.notify()
    assert study.search.trials.outcome(record.trial) is outcome
    study.close()


def test_nothing_changes_if_the_disk_refuses(tmp_path):
    study = open_study(SPACE, "random", 0, tmp_path / "run.jsonl")
    (record,) = study.ask(1)
    study.file.close()
    for refused in (lambda: end(study, record.id, 1.0), lambda: study.ask(1)):
        with pytest.raises(ValueError, match="closed"):
            refused()
    assert (list(study.pending), study.nfev, record.evaluation.status) == ([0], 0, "pending")
    assert list(study.search.trials.pending.values()) == [record.trial]


def test_all_tries_of_a_point_are_one_trial_and_one_loss_is_free():
    study = open_study(SPACE, RandomSearch(), 0)
    (first,), used = study.ask(1), []
    for id, lost in enumerate([False, True, True]):
        end(study, id, None, lost=lost, retry=study.new_id())
        used.append(study.pending[id + 1].retries)
    end(study, 3, 7.0)
    assert (used, study.nfev, study.failures) == ([1, 1, 2], 4, 3)
    assert study.search.trials.finished == [first.trial]
    assert first.trial.value == 7


@pytest.mark.filterwarnings("ignore:Evaluation")
def test_failures_do_not_keep_the_objectives_memory():
    alive, most = weakref.WeakValueDictionary(), []

    def fun(x):
        most.append(len(alive))
        alive[len(most)] = state = np.zeros(3)
        if len(most) > 1:
            raise RuntimeError(state.size)
        return 1.0

    gc.freeze()  # so that a full collection is quick
    try:
        minimize(fun, [(0, 1)], maxfev=10, method="random", callback=lambda x: gc.collect())
    finally:
        gc.unfreeze()
    assert max(most) <= 3


def test_a_point_told_at_six_digits_still_meets_its_equality_after_resuming(tmp_path):
    options = {"constraints": LinearConstraint([1, 3], 1, 1), "checkpoint": tmp_path / "run.jsonl"}
    with Optimizer([(0, 1)] * 2, method="random", rng=0, **options) as optimizer:
        for x in optimizer.ask(8):
            optimizer.tell(x.round(6), x[0])
    with Optimizer([(0, 1)] * 2, method="random", rng=0, **options) as resumed:
        assert all(record.allowed for record in resumed._study.finished)
