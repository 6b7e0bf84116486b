"""Each step of the default method by itself: when it is due, what it weighs, what it proposes."""

import math
from collections import deque

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint

from skopt_async import Categorical, Integer, Optimizer, Real
from skopt_async.strategies import RandomSearch
from skopt_async.strategies._auto import settings
from skopt_async.strategies._auto.coordinate import CoordinateStep, IdleCoordinateStep
from skopt_async.strategies._auto.design import DesignStep
from skopt_async.strategies._auto.evolution import EvolutionStrategy
from skopt_async.strategies._auto.leader import LeaderStep
from skopt_async.strategies._auto.radius import next_radius
from skopt_async.strategies._auto.restart import Restart
from skopt_async.strategies._auto.restarts import RestartStep
from skopt_async.strategies._auto.sampler import UniformSampler
from skopt_async.strategies._auto.screening import ScreeningStep
from skopt_async.strategies._auto.starts import GlobalModelSampler, ResidualSampler
from skopt_async.strategies._auto.state import SearchState
from skopt_async.strategies._auto.subspace import Subspace
from skopt_async.strategies._auto.swap import SwapStep
from skopt_async.strategies._auto.trust_region import TrustRegionSearch


def bowl(x):
    return float(np.sum((x - 0.3) ** 2))


def residuals(x):
    return {"residuals": x - 0.3}


def with_gradient(x):
    return bowl(x), 2 * (x - 0.3)


def coupled_with_gradient(x):
    return x.sum() ** 2, np.full(len(x), 2 * x.sum())


class Bench(RandomSearch):
    """Asks whichever step or sampler a test names, and random points otherwise."""

    source = None

    def propose(self):
        return super().propose() if self.source is None else self.source.propose()

    def sample(self, n):
        self.source = None
        for x in self.ask(n):
            self.tell(x, self.fun(x))

    def start(self, source):
        """Begin a trial and leave it pending."""
        self.source = source
        x = self.ask()
        return x, self.trials_.pending[self.trials_.count - 1]

    def run(self, source, n=1):
        """Evaluate `n` points of a sampler, a restart or a local search, and return the trials."""
        for _ in range(n):
            x, trial = self.start(source)
            self.tell(x, self.fun(x))
            source.observe(trial)
        return self.trials_.finished[-n:]

    def turn(self, step):
        """Evaluate one point of a step, and return the trial and the step's note."""
        x, trial = self.start(step)
        self.tell(x, self.fun(x))
        note = self.trials_.take_note(trial, step)
        step.observe(trial, note)
        return trial, note

    def known(self, x):
        self.tell(x, self.fun(np.array(x)))
        return self.trials_.finished[-1]


def behind_optimizer(bounds, **options):
    """Return a bench that asks and tells through an `Optimizer`, which can read gradients."""
    fitted = []

    class Reachable(Bench):
        def setup(self):
            super().setup()
            fitted.append(self)

    optimizer = Optimizer(bounds, method=Reachable(), rng=0, **options)
    search = fitted[-1]
    search.ask = optimizer.ask
    search.tell = optimizer.tell
    return search


def bench(fun=bowl, bounds=2, n_known=6, **options):
    """Return a search with some random results, and a state whose leader is at the best."""
    if isinstance(bounds, int):
        bounds = [(0, 1)] * bounds
    if fun in (with_gradient, coupled_with_gradient):
        search = behind_optimizer(bounds, jac=True, **options)
    else:
        search = Bench(random_state=0).fit(bounds, **options)
    search.fun = fun
    state = SearchState(search)
    if n_known:
        search.sample(n_known)
        state.start(search.trials_.best)
    return search, state


def stall(leader):
    while not leader.stalled:
        leader.count_missed_turn()


# The shared state


@pytest.mark.parametrize(
    ("fun", "maxfev", "spare"),
    [
        (bowl, 200, 200 - 6 - (5 * 4 + 2)),
        (residuals, 200, 200 - 6 - (2 * 4 + 2)),
        (bowl, 20, 20 - 6 - 0.2 * 20),
        (bowl, None, 40 * 2),
    ],
    ids=["values", "residuals", "short", "no budget"],
)
def test_the_spare_budget_leaves_out_the_final_polish(fun, maxfev, spare):
    assert bench(fun, maxfev=maxfev)[1].spare_budget() == spare


# The design


def design_size(search, state):
    design = DesignStep(search, state)
    while design.is_due():
        search.turn(design)
    return search.trials_.count


@pytest.mark.parametrize(
    ("bounds", "options", "size"),
    [
        (6, {}, 7 + 1),
        (1, {}, 4 + 1),
        (6, {"n_workers": 4}, 7 + 4),
        (6, {"maxfev": 12}, 4 + 1),
        ([(0, 9)] * 6, {"integrality": [1, 1, 0, 0, 0, 0]}, 9 + 1),
    ],
    ids=["plain", "few variables", "workers", "short", "integers"],
)
def test_the_design_is_a_simplex_and_a_point_per_worker(bounds, options, size):
    assert design_size(*bench(bowl, bounds, 0, **options)) == size


@pytest.mark.parametrize("fun", [residuals, with_gradient])
def test_residuals_and_gradients_need_no_design_unless_they_are_noisy(fun):
    assert design_size(*bench(fun, 6, 0)) == 1
    assert design_size(*bench(fun, 6, 0, noisy=True)) == 8


def test_the_design_starts_at_the_centre_and_keeps_off_the_faces():
    search, state = bench(bowl, 8, 0)
    design_size(search, state)
    assert_array_equal(search.trials_.points[0], 0.5)
    assert np.abs(search.trials_.points - 0.5).max() <= settings.DESIGN_WIDTH / 2


@pytest.mark.parametrize(
    "constraint",
    [
        LinearConstraint([1, 1], -10, 10),
        LinearConstraint([1, 1], ub=1.2),
        LinearConstraint([1, 1], ub=1),
        LinearConstraint([1, -1], 0, 0),
    ],
    ids=["excludes nothing", "inside", "on the edge", "equality"],
)
def test_the_design_starts_at_a_centre_that_the_cheap_constraints_allow(constraint):
    search, state = bench(n_known=0, constraints=constraint)
    assert_allclose(search.start(DesignStep(search, state))[0], 0.5, rtol=1e-12)


def test_an_infeasible_centre_is_left_out_and_not_moved_to_the_edge():
    search, state = bench(n_known=0, constraints=LinearConstraint([1, 1], ub=0.9))
    assert search.start(DesignStep(search, state))[0].sum() < 0.89


@pytest.mark.parametrize("allowed", [0, 1])
def test_the_centre_takes_a_choice_with_which_it_is_feasible(allowed):
    def slack(point):
        return 1.0 if point["c"] == allowed else 0.45 - point["x"]

    bounds = {"x": Real(0, 1), "c": Categorical([0, 1])}
    search, state = bench(bowl, bounds, 0, constraints=NonlinearConstraint(slack, 0, np.inf))
    assert search.start(DesignStep(search, state))[0] == {"x": 0.5, "c": allowed}


def test_a_design_whose_points_are_all_out_stays_due_and_waits():
    search, state = bench(n_known=0)
    design = DesignStep(search, state)
    for _ in range(5):
        search.start(design)
    assert design.is_due()
    assert design.propose() is None


# The leader, on values


def test_the_leaders_weight_fades_as_it_stalls():
    search, state = bench()
    step = LeaderStep(search, state)
    assert step.weight() == 1
    stall(state.leader)
    assert step.weight() == 0.5
    state.leader.stall_count = 1000
    assert step.weight() == settings.STALLED_LEADER_WEIGHT
    assert not step.takes_all()


def test_the_leader_polishes_at_the_end_unless_it_has_converged():
    search, state = bench(maxfev=7)
    step = LeaderStep(search, state)
    assert step.weight() == settings.POLISH_WEIGHT
    state.leader.converged = True
    assert step.weight() == 0


def test_the_trust_region_descends_into_the_basin():
    search, state = bench()
    step = LeaderStep(search, state)
    for _ in range(20):
        search.turn(step)
    assert step.name == "trust region"
    assert_allclose(state.leader.centre.u, 0.3, atol=1e-3)


def test_on_a_plateau_the_leader_has_no_point_and_stalls():
    search, state = bench(lambda x: 1.0)
    assert LeaderStep(search, state).propose() is None
    assert state.leader.stall_count == 2


def test_only_a_real_move_ends_a_stall():
    search, state = bench()
    leader = state.leader
    stall(leader)
    leader.move_to(search.known(leader.centre.u + settings.MIN_MOVE / 2))
    assert leader.stalled
    leader.move_to(search.known(leader.centre.u + settings.MIN_MOVE))
    assert leader.stall_count == 0


def test_a_search_converges_after_some_windows_without_gain():
    search, state = bench()
    search.fun = lambda x: 9.0
    for _ in range(settings.CONVERGED_WINDOWS * state.leader.window):
        assert not state.leader.converged
        search.sample(1)
        state.leader.observe(search.trials_.finished[-1])
    assert state.leader.converged


# The leader, on residuals and gradients


@pytest.mark.parametrize("fun", [residuals, with_gradient])
def test_a_newton_leader_takes_all_until_it_stalls(fun):
    search, state = bench(fun)
    step = LeaderStep(search, state)
    assert step.takes_all()
    stall(state.leader)
    assert not step.takes_all()
    assert step.weight() == settings.STALLED_LEADER_WEIGHT


def test_a_newton_leader_shares_the_workers_that_it_cannot_use():
    search, state = bench(residuals, n_workers=20)
    step = LeaderStep(search, state)
    for _ in range(settings.BUSY_ROUNDS * 4):
        assert step.takes_all()
        search.start(step)
    assert not step.takes_all()


def test_the_first_steps_on_residuals_probe_each_axis():
    search, state = bench(residuals, 3, n_known=1)
    step = LeaderStep(search, state)
    moves = [search.start(step)[1].u - state.leader.centre.u for _ in range(3)]
    assert step.name == "newton"
    assert np.count_nonzero(moves, axis=0).tolist() == [1, 1, 1]
    assert np.abs(moves).max() == pytest.approx(settings.FIRST_PROBE_LENGTH)


def test_the_first_step_on_a_gradient_goes_downhill_by_the_radius():
    search, state = bench(with_gradient, n_known=0)
    state.start(search.known([0.9, 0.6]))
    radius = state.leader.radius
    (trial,) = search.run(state.leader)
    assert_allclose(trial.u - [0.9, 0.6], -radius * np.array([2, 1]) / math.sqrt(5), rtol=0.03)
    assert state.leader.radius == pytest.approx(settings.RADIUS_GROWTH_EXACT * radius, rel=0.03)


def test_a_failed_newton_step_shrinks_the_radius():
    search, state = bench(with_gradient, n_known=1)
    radius = state.leader.radius
    search.fun = lambda x: math.nan
    search.run(state.leader)
    assert state.leader.radius == radius / settings.RADIUS_SHRINK


@pytest.mark.parametrize("fun", [residuals, with_gradient])
def test_newton_steps_solve_a_quadratic_in_a_few_trials(fun):
    search, state = bench(fun, 3, n_known=1)
    search.run(state.leader, 12)
    assert_allclose(state.leader.centre.u, 0.3, atol=1e-6)


def test_a_step_from_an_infeasible_centre_is_not_called_newton():
    search, state = bench(lambda x: residuals(x) | {"violation": [1 + x[0]]})
    step = LeaderStep(search, state)
    search.turn(step)
    assert step.name == "trust region"


@pytest.mark.parametrize(
    ("length", "ratio", "expected"),
    [
        pytest.param(1.0, 0.05, 0.5, id="a poor step halves it"),
        pytest.param(0.3, -1.0, 0.3, id="or cuts it to the step"),
        pytest.param(0.01, -1.0, 0.1, id="but to a tenth at most"),
        pytest.param(0.05, 1.0, 0.5, id="a short step halves it, however good"),
        pytest.param(0.5, 0.4, 0.7, id="a fair step trims it"),
        pytest.param(1.0, 0.4, 1.0, id="but not below the step"),
        pytest.param(1.0, 0.75, 2.0, id="a good step doubles it"),
        pytest.param(1.0, 3.0, 2.0, id="as does a lucky one"),
        pytest.param(1.0, 0.95, 4.0, id="an exact step quadruples it"),
        pytest.param(0.2, 1.0, 1.0, id="a good step inside leaves it"),
    ],
)
def test_the_radius_follows_the_ratio_test(length, ratio, expected):
    assert next_radius(1.0, length, ratio) == pytest.approx(expected)


# The coordinate search


def test_a_coordinate_step_moves_one_variable_and_each_in_turn():
    search, state = bench(bowl, 4)
    step = CoordinateStep(search, state)
    moved = np.array([search.start(step)[1].u != state.leader.centre.u for _ in range(4)])
    assert moved.sum(axis=0).tolist() == moved.sum(axis=1).tolist() == [1] * 4


def test_the_coordinate_search_finds_the_bottom_of_a_parabola():
    search, state = bench(bowl, 1, n_known=0)
    state.start(search.known([0.45]))
    step = CoordinateStep(search, state)
    for _ in range(6):
        trial, note = search.turn(step)
        if trial.rank < state.leader.centre.rank:
            step.hand_over(trial, note)
            step.follow_leader()
    assert state.leader.centre.u[0] == pytest.approx(0.3)


def test_the_coordinate_weight_fades_without_gains_and_returns_with_one():
    search, state = bench()
    step = CoordinateStep(search, state)
    first = step.weight()
    search.fun = lambda x: 9.0
    for _ in range(5):
        search.turn(step)
    faded = step.weight()
    stall(state.leader)
    search.fun = lambda x: -1.0
    trial, note = search.turn(step)
    step.hand_over(trial, note)
    assert faded < first / 5 < step.weight() < settings.COORDINATE_WEIGHT
    # The leader moves there, but does not take the budget back.
    assert state.leader.centre is trial
    assert state.leader.stalled


def test_gradients_show_the_coordinate_search_at_once_that_variables_interact():
    def stall_of_one_trial(fun):
        search, state = bench(fun)
        step = CoordinateStep(search, state)
        before = step.stall_count
        search.turn(step)
        return step.stall_count - before

    assert stall_of_one_trial(with_gradient) == settings.SEPARABLE_STALL
    interacting = stall_of_one_trial(coupled_with_gradient)
    assert interacting == 2 * settings.INTERACTING_STALL_PER_VARIABLE


def test_the_coordinate_search_waits_for_the_first_restarts_on_residuals():
    search, state = bench(residuals)
    step = CoordinateStep(search, state)
    assert step.weight() > 0
    RestartStep(search, state).review()
    assert step.weight() == 0


def test_idle_variables_are_searched_alone_and_only_once_the_leader_stalls():
    search, state = bench(bowl, 3)
    step = IdleCoordinateStep(search, state)
    state.evidence.idle = np.array([False, True, False])
    assert step.weight() == 0
    stall(state.leader)
    assert step.weight() == settings.IDLE_WEIGHT
    assert (search.start(step)[1].u != state.leader.centre.u).tolist() == [False, True, False]


# Screening


def screen(fun, dim=16):
    search, state = bench(fun, dim, n_known=17)
    step = ScreeningStep(search, state)
    while step.is_due():
        search.turn(step)
    return search, state, step


def test_screening_finds_the_few_variables_that_matter_in_fewer_trials_than_variables():
    search, state, _ = screen(lambda x: x[2] + x[11])
    assert np.flatnonzero(~state.evidence.idle).tolist() == [2, 11]
    assert search.trials_.count - 17 < 12


def test_screening_gives_up_early_when_all_variables_matter():
    search, state, _ = screen(bowl)
    assert not state.evidence.idle.any()
    assert 0 < search.trials_.count - 17 < 12


def test_idle_variables_are_tested_again_once_where_the_leader_stalls():
    search, state, step = screen(lambda x: x[2] + x[11])
    stall(state.leader)
    assert step.is_due()
    trial, _ = search.turn(step)
    assert_array_equal(trial.u != state.leader.centre.u, state.evidence.idle)
    assert not step.is_due()


@pytest.mark.parametrize(
    ("fun", "dim", "options"),
    [
        (bowl, 14, {}),
        (bowl, 16, {"noisy": True}),
        (bowl, 16, {"constraints": LinearConstraint(np.ones(16), ub=15)}),
        (residuals, 16, {}),
    ],
    ids=["few variables", "noise", "constraints", "residuals"],
)
def test_screening_is_not_due_where_it_cannot_help(fun, dim, options):
    assert not ScreeningStep(*bench(fun, dim, **options)).is_due()


# Swaps

CHOICE = {"x": Real(0, 1), "c": Categorical([0, 1, 2])}


def with_choice(point):
    return (point["x"] - 0.3) ** 2 + point["c"]


def swap_all(search, state):
    step = SwapStep(search, state)
    trials = []
    while step.is_due():
        trials.append(search.turn(step)[0])
    return trials


def test_each_other_value_of_a_choice_is_tried_at_the_best_point_once_the_leader_slows():
    search, state = bench(with_choice, CHOICE, n_known=12)
    assert swap_all(search, state) == []
    stall(state.leader)
    lags = [trial.value - state.leader.centre.value for trial in swap_all(search, state)]
    assert lags == pytest.approx([1, 2])


def test_a_value_that_has_never_been_seen_is_due_at_once():
    assert len(swap_all(*bench(with_choice, CHOICE, n_known=1))) == 2


def test_a_swap_is_due_again_when_the_leader_has_moved_far():
    search, state = bench(with_choice, CHOICE, n_known=0)
    counts = []
    for x in (0.9, 0.8, 0.3):
        search.tell({"x": x, "c": 0}, with_choice({"x": x, "c": 0}))
        if not state.started:
            state.start(search.trials_.best)
        state.leader.move_to(search.trials_.best)
        stall(state.leader)
        counts.append(len(swap_all(search, state)))
    assert counts == [2, 0, 2]


def test_an_integer_is_stepped_only_against_an_expensive_constraint():
    def moves(result):
        search, state = bench(lambda p: result, {"x": Real(0, 1), "n": Integer(0, 19)}, 0)
        search.tell({"x": 0.5, "n": 10}, result)
        state.start(search.trials_.best)
        stall(state.leader)
        return [20 * (trial.u[1] - state.leader.centre.u[1]) for trial in swap_all(search, state)]

    assert moves(1.0) == []
    assert moves({"fun": 1.0, "violation": [-1]}) == pytest.approx([-1, 1])


def test_the_best_swap_gets_a_restart_that_holds_its_value():
    search, state = bench(with_choice, CHOICE, n_known=12)
    restarts = RestartStep(search, state)
    stall(state.leader)
    assert not restarts.is_due()
    swap_all(search, state)
    assert restarts.is_due()
    assert [search.start(restarts)[0]["c"] for _ in range(3)] == [1, 1, 1]
    assert CoordinateStep(search, state).weight() == 0  # the third value still waits


# Restarts


def test_restarts_weigh_nothing_until_the_leader_stalls():
    search, state = bench()
    step = RestartStep(search, state)
    assert step.weight() == 0
    stall(state.leader)
    assert step.weight() == settings.RESTART_WEIGHT


def test_under_noise_only_the_steps_that_average_have_a_weight():
    search, state = bench(with_choice, CHOICE, n_known=2, noisy=True)
    stall(state.leader)
    kinds = [LeaderStep, CoordinateStep, IdleCoordinateStep, RestartStep]
    weights = [kind(search, state).weight() for kind in kinds]
    assert weights == [1, 0, 0, settings.RESTART_WEIGHT_NOISY]
    assert not SwapStep(search, state).is_due()


@pytest.mark.parametrize(
    ("fun", "dim", "first", "second"),
    [
        (bowl, 5, EvolutionStrategy, UniformSampler),
        (bowl, 2, GlobalModelSampler, UniformSampler),
        (with_gradient, 2, EvolutionStrategy, UniformSampler),
        (residuals, 5, ResidualSampler, ResidualSampler),
        (lambda x: {"fun": bowl(x), "violation": [-x[0]]}, 5, UniformSampler, UniformSampler),
    ],
    ids=["values", "few variables", "gradients", "residuals", "constraint"],
)
def test_the_sampler_suits_the_problem(fun, dim, first, second):
    search, state = bench(fun, dim)
    step = RestartStep(search, state)
    for kind in (first, second):
        search.start(step)
        assert type(step.running.pop().sampler) is kind


@pytest.mark.parametrize(("n_workers", "n_restarts"), [(5, 1), (6, 2), (13, 3)])
def test_more_workers_run_more_restarts_in_turn(n_workers, n_restarts):
    search, state = bench(residuals, n_workers=n_workers)
    step = RestartStep(search, state)
    for _ in range(6):
        search.start(step)
    assert [each.sampler.asked for each in step.running] == [6 // n_restarts] * n_restarts


def test_a_restart_that_passes_the_leader_is_due_until_it_takes_the_lead():
    search, state = bench(lambda x: {"fun": bowl(x), "violation": [-1]}, 4)
    step = RestartStep(search, state)
    search.fun = lambda x: {"fun": -1 - x[0], "violation": [-1]}
    for _ in range(4 + 2):
        assert step.review() is None
        step.hand_over(*search.turn(step))
        assert step.is_due()
    assert state.leader.centre.value > 0
    challenger = step.review()
    assert challenger.centre is search.trials_.best
    assert challenger.indices is None
    assert step.running == []


def test_a_restart_stops_in_a_known_basin():
    search, _ = bench()
    best = search.known([0.3, 0.3])
    near = Restart(local=TrustRegionSearch(search, search.known([0.32, 0.32])))
    far = Restart(local=TrustRegionSearch(search, search.known([0.9, 0.9])))
    assert near.should_stop(best, [])
    assert not far.should_stop(best, [])
    assert far.should_stop(best, [search.known([0.88, 0.88])])


def test_a_restart_stops_when_it_is_too_slow_to_catch_up():
    search, state = bench()
    restart = Restart(local=TrustRegionSearch(search, search.known([0.9, 0.9])))
    search.fun = lambda x: 9.0
    for _ in range(restart.local.window + 1):
        assert not restart.should_stop(state.leader.centre, [])
        search.run(restart)
    assert restart.should_stop(state.leader.centre, [])


def test_a_restart_stops_when_its_samples_keep_failing():
    search, state = bench()
    restart = Restart(UniformSampler(search, state.evidence, 3))
    search.fun = lambda x: math.nan
    search.run(restart, settings.SAMPLER_PATIENCE * 3 + 1)
    assert not restart.should_stop(state.leader.centre, [])
    search.run(restart)
    assert restart.should_stop(state.leader.centre, [])


# Samplers


def test_a_uniform_sampler_begins_a_search_at_its_best_that_knows_only_its_samples():
    search, state = bench()
    sampler = UniformSampler(search, state.evidence, 4)
    trials = search.run(sampler, 3)
    assert not sampler.done
    trials += search.run(sampler)
    assert sampler.done
    local = sampler.begin_search()
    assert local.centre.value == min(trial.value for trial in trials)
    assert local.indices == [6, 7, 8, 9]


def evolution(search, state, length):
    start = np.full(search.space_.dim, 0.6)
    return EvolutionStrategy(search, state.evidence, length, start, Subspace(search.space_))


def test_the_evolution_strategy_narrows_on_to_the_trend_under_ripples():
    search, state = bench(lambda x: bowl(x) + 0.003 * np.sin(200 * x).sum(), 3)
    U = np.array([trial.u for trial in search.run(evolution(search, state, 90), 90)])
    assert U[-15:].std(axis=0).max() < U[:15].std(axis=0).min() / 3
    assert_allclose(U[-15:].mean(axis=0), 0.3, atol=0.08)


def test_newton_steps_after_the_evolution_strategy_keep_to_its_last_spread():
    search, state = bench(with_gradient)
    sampler = evolution(search, state, 12)
    last = search.run(sampler, 12)[-1]
    assert_allclose(last.u, 0.3, atol=0.01)  # the bottom of the trend itself
    assert sampler.begin_search().radius == sampler.spread < settings.EVOLUTION_FIRST_SPREAD / 5


def test_a_restart_on_residuals_starts_from_the_best_aligned_sample_and_not_the_lowest():
    search, state = bench(n_known=0)
    search.tell([0.1, 0.1], {"residuals": [1, 0]})
    search.tell([0.5, 0.5], {"residuals": [1, 0.5]})
    search.tell([0.9, 0.9], {"residuals": [-5, 0]})
    _, lowest, aligned = search.trials_.finished
    unused = deque([lowest, aligned])
    assert ResidualSampler(search, state.evidence, unused).begin_search().centre is aligned
    assert list(unused) == [lowest]


def test_the_global_model_samples_where_it_expects_a_gain():
    search, state = bench(n_known=12)
    sampler = GlobalModelSampler(search, state.evidence, 3)
    search.run(sampler, 3)
    assert sampler.best.value < state.leader.centre.value / 5


def test_the_global_model_is_ended_by_failures():
    search, state = bench(bowl, 1)
    sampler = GlobalModelSampler(search, state.evidence, 50)
    search.fun = lambda x: math.nan
    search.run(sampler, 3)
    assert not sampler.done
    search.run(sampler)
    assert sampler.done
