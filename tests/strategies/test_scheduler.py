"""The default method's scheduler, on stub steps that do as they are told."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skopt_async import Categorical, Optimizer, Real, minimize
from skopt_async.strategies import Auto, RandomSearch
from skopt_async.strategies._auto import scheduler as scheduler_module
from skopt_async.strategies._auto.scheduler import Scheduler
from skopt_async.strategies._auto.step import Step, fading
from skopt_async.strategies._auto.trust_region import TrustRegionSearch

BOX = [(0, 1)] * 2
KNOWN = np.random.default_rng(0).random((6, 2))  # enough to replace the design
VALUES = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]


class Scheduled(RandomSearch):
    """Does nothing but run a scheduler, and keeps the name on each proposal."""

    steps = scheduler_module.STEPS

    def setup(self):
        self.scheduler = Scheduler(self, self.steps)
        self.names = []

    def propose(self):
        u = self.scheduler.propose()
        self.names.append(self.trials_.proposal.proposed_by)
        return u

    def observe(self, trial):
        self.scheduler.observe(trial)


def stub(name, weight=None, due=False, has_point=True, takes_all=False, tie_break=1e-15):
    """Return a kind of step with fixed answers, which logs the calls that it gets."""

    class Stub(Step):
        calls = []  # noqa: RUF012

        def is_due(self):
            self.calls.append("is_due")
            return due

        def weight(self):
            return weight

        def takes_all(self):
            return takes_all

        def tie_break(self):
            return tie_break

        def propose(self):
            self.leave_note(f"note {self.trials.count}")
            return self.rng.random(2) if has_point else None

        def observe(self, trial, note):
            self.calls.append(note)

        def follow_leader(self):
            self.calls.append("follow_leader")

    Stub.name = name
    return Stub


@pytest.fixture
def schedule(monkeypatch):
    def schedule(*steps, **options):
        monkeypatch.setattr(Scheduled, "steps", steps)
        search = Scheduled(random_state=0).fit(BOX, **options)
        search.tell(KNOWN, VALUES)
        return search

    return schedule


def names(search, n):
    search.ask(n)
    return search.names[-n:]


def test_the_design_goes_before_a_step_that_is_due(monkeypatch):
    monkeypatch.setattr(Scheduled, "steps", [stub("due", due=True)])
    search = Scheduled(random_state=0).fit(BOX, n_workers=2)
    for value in range(7):
        search.tell(search.ask(), value)
    assert search.names == ["design"] * 6 + ["due"]


def test_a_step_that_is_due_goes_before_any_weight(schedule):
    search = schedule(stub("heavy", weight=1e9, takes_all=True), stub("due", due=True))
    assert set(names(search, 20)) == {"due"}


def test_of_two_steps_that_are_due_the_later_is_not_even_asked(schedule):
    later = stub("later", due=True)
    assert names(schedule(stub("earlier", due=True), later), 1) == ["earlier"]
    assert later.calls == []


def test_steps_are_drawn_in_proportion_to_their_weights(schedule):
    drawn = names(schedule(stub("light", weight=1), stub("heavy", weight=3)), 600)
    assert drawn.count("heavy") / 600 == pytest.approx(0.75, abs=0.05)


def test_a_step_that_takes_all_leaves_the_others_no_weight(schedule):
    search = schedule(stub("heavy", weight=100), stub("greedy", weight=0.01, takes_all=True))
    assert set(names(search, 30)) == {"greedy"}


def test_a_step_without_a_point_passes_its_turn_even_to_one_that_weighs_nothing(schedule):
    empty = stub("empty", weight=1, due=True, has_point=False)
    assert set(names(schedule(empty, stub("reserve", weight=0)), 10)) == {"reserve"}


def test_the_tie_break_orders_steps_that_weigh_nothing(schedule):
    search = schedule(stub("last", weight=0), stub("first", weight=0, tie_break=1e-9))
    assert set(names(search, 30)) == {"first"}


def test_a_step_without_a_weight_proposes_only_when_it_is_due(schedule):
    search = schedule(stub("never"))
    assert search.scheduler.propose() is None
    assert search.trials_.proposal.proposed_by is None


def test_a_result_goes_to_the_step_that_proposed_it_with_its_note(schedule):
    proposer = stub("proposer", weight=1)
    other = stub("other")
    search = schedule(proposer, other)
    first, second = search.ask(2)
    search.tell([second, [0.5, 0.5], first], [9, 9, 9])
    assert [call for call in proposer.calls if call != "is_due"] == ["note 7", "note 6"]
    assert set(other.calls) == {"is_due"}


def test_a_cancelled_point_is_not_observed(monkeypatch):
    step = stub("step", weight=1)
    monkeypatch.setattr(Scheduled, "steps", [step])
    optimizer = Optimizer(BOX, method=Scheduled(), rng=0)
    optimizer.tell(KNOWN, VALUES)
    optimizer.cancel(optimizer.ask())
    optimizer.tell(optimizer.ask(), 9)
    assert [call for call in step.calls if call != "is_due"] == ["note 7"]


@pytest.mark.parametrize("asked", [True, False])
def test_a_better_point_moves_the_leader_and_every_step_follows(schedule, asked):
    other = stub("other")
    search = schedule(stub("proposer", weight=1), other)
    proposed = search.ask()
    x = proposed if asked else [0.5, 0.5]
    search.tell(x, 0.5)
    assert_array_equal(search.scheduler.state.leader.centre.u, x)
    assert other.calls.count("follow_leader") == 1


def test_under_noise_one_better_value_does_not_move_the_leader(schedule):
    search = schedule(stub("proposer", weight=1), noisy=True)
    search.tell(search.ask(), 0.5)
    assert search.scheduler.state.leader.centre.value == 1


def test_a_step_may_keep_a_better_point_from_the_leader(schedule):
    class Keeper(stub("keeper", weight=1)):
        def hand_over(self, trial, note):
            self.calls.append(f"kept {note}")

    search = schedule(Keeper)
    search.tell(search.ask(), 0.5)
    assert Keeper.calls[-1] == "kept note 6"
    assert search.scheduler.state.leader.centre.value == 1


def test_a_review_may_replace_the_leader(schedule):
    class Challenger(stub("challenger", weight=1)):
        def review(self):
            return TrustRegionSearch(self.search, self.trials.finished[3])

    search = schedule(Challenger)
    search.ask()
    assert search.scheduler.state.leader.centre.value == 4
    assert Challenger.calls[0] == "follow_leader"


def test_a_step_that_selects_variables_gets_a_leader_on_those(schedule):
    class Selector(stub("selector", weight=1)):
        selects_variables = True

        def observe(self, trial, note):
            self.state.evidence.idle = np.array([True, False])

    search = schedule(Selector)
    search.tell(search.ask(), 9)
    assert search.scheduler.state.leader.subspace.free.tolist() == [False, True]


def test_a_weight_holds_for_about_a_window_and_then_falls_away():
    assert fading(0, 10) == 1
    assert fading(5, 10) > 0.9
    assert fading(10, 10) == 0.5
    assert fading(30, 10) < 0.02


def ripples(x):
    return float(np.sum((x - 0.3) ** 2 - 0.3 * np.cos(20 * (x - 0.3))))


@pytest.mark.parametrize(
    ("fun", "bounds", "maxfev", "expected"),
    [
        (ripples, BOX, 70, {"trust region", "coordinate", "restart"}),
        (lambda x: {"residuals": np.exp(x) - 1.2}, BOX, 10, {"newton"}),
        (lambda x: (x[0] - 0.3) ** 2, [(0, 1)] * 16, 22, {"screening"}),
        (
            lambda p: p["x"] ** 2 + p["c"],
            {"x": Real(-1, 2), "c": Categorical([0, 1, 2])},
            30,
            {"swap"},
        ),
    ],
    ids=["values", "residuals", "sparse", "choices"],
)
def test_every_proposal_names_its_step(fun, bounds, maxfev, expected):
    seen = set()

    class Watched(Auto):
        def propose(self):
            u = super().propose()
            if u is not None:
                seen.add(self.trials_.proposal.proposed_by)
            return u

    minimize(fun, bounds, method=Watched(), maxfev=maxfev, rng=0)
    assert seen >= expected | {"design"}
    assert seen <= {
        "design",
        "trust region",
        "newton",
        "coordinate",
        "screening",
        "swap",
        "restart",
    }
