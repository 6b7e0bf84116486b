"""The controller by itself, on workers that answer with a script of events."""

import pytest

from skopt_async._api.arguments import SearchArguments
from skopt_async._core.outcome import read_outcome
from skopt_async._loop.controller import Controller
from skopt_async._loop.rules import Rules
from skopt_async.space import Space
from skopt_async.workers import Finished, Lost, Objective, Progress, Started, Workers


class Scripted(Workers):
    """Each wait takes a second, and gives the next list of events."""

    slots = 2

    def __init__(self, script):
        self.script, self.calls, self.clock = list(script), [], 0

    def start(self, objective):
        self.calls.append("start")

    def submit(self, task):
        self.calls.append(task.id)

    def wait(self, timeout):
        if timeout == 0:
            return []
        self.clock += 1
        if isinstance(events := self.script.pop(0), Exception):
            raise events
        return events

    def cancel(self, id):
        self.calls.append(f"cancel {id}")

    def close(self):
        self.calls.append("close")

    def now(self):
        return self.clock


def done(id, value):
    return Finished(id, read_outcome(value), 0, 1, "worker")


def prepare(script, maxfev=None, **rules):
    study = SearchArguments(Space([(0, 1)]), "random", maxfev=maxfev, rng=0).open_study()
    workers = Scripted(script)
    return study, workers, Controller(study, workers, Rules(expected=["timeout", "lost"], **rules))


def run(script, **changes):
    study, workers, controller = prepare(script, **changes)
    ending = controller.run(Objective(sum))
    return [(each.id, each.status) for each in study.history], workers.calls, ending.reason


def test_a_free_slot_is_filled_at_once_and_never_past_the_budget():
    ended, calls, reason = run([[done(1, 1)], [done(2, 1)], [done(0, 1)]], maxfev=3)
    assert [id for id, _ in ended] == [1, 2, 0]
    assert calls == ["start", 0, 1, 2, "close"]
    assert "maxfev=3" in reason


def test_a_timeout_counts_from_the_start_and_a_late_result_is_ignored():
    script = [[Started(0)], [Started(1)], [], [done(0, -9), done(1, 1)]]
    ended, calls, _ = run(script, maxfev=2, timeout=2)
    assert ended == [(0, "timeout"), (1, "completed")]
    assert calls == ["start", 0, 1, "cancel 0", "close"]


def test_a_lost_point_gets_one_free_try():
    ended, _, _ = run([[Lost(0), done(1, 1)], [Lost(2), done(3, 1)], [done(4, 1)]], maxfev=5)
    assert [id for id, status in ended if status == "failed"] == [0, 2]
    study, _, controller = prepare([[Lost(0)], [Lost(2)], [done(1, 1), done(3, 1)]], maxfev=4)
    controller.run(Objective(sum))
    x = {each.id: each.x[0] for each in study.history}
    assert x[0] == x[2] != x[3]


def test_the_pruner_sees_each_report():
    script = [[Progress(0, 0, 1.0), Progress(1, 0, 9.0)], [done(0, 1)]]
    ended, calls, _ = run(script, maxfev=2, pruner=lambda each, _: each.reports[-1][1] > 5)
    assert ended == [(1, "pruned"), (0, "completed")]
    assert "cancel 1" in calls


def test_a_target_waits_for_the_end_of_its_batch():
    script = [[Started(0), Started(1), done(0, -1)], [done(1, 5)]]
    assert run(script, f_target=0, batch_size=2)[0] == [(0, "completed"), (1, "completed")]
    assert run(script, f_target=0)[0] == [(0, "completed"), (1, "cancelled")]


def test_broken_workers_are_closed_and_the_results_kept():
    study, workers, controller = prepare([[done(0, 4)], OSError("broken")])
    with pytest.raises(OSError, match="broken"):
        controller.run(Objective(sum))
    assert (study.best.fun, workers.calls[-1]) == (4, "close")
