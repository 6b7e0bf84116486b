import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint
from sklearn.base import clone
from sklearn.linear_model import Ridge

from skopt_async import Categorical, Integer, Real, SearchExhausted, minimize, report
from skopt_async.designs import LatinHypercube
from skopt_async.problems import Branin, Rosenbrock
from skopt_async.strategies import (
    DYCORS,
    Chain,
    ExpectedImprovement,
    FixedPoints,
    LocalSearch,
    Portfolio,
    RandomSearch,
    Strategy,
)
from skopt_async.workers import SimulatedWorkers

LINE = [(0, 10)]


class Within(Strategy):
    """Proposes between `digit` and the next whole number, and notes what it is told."""

    def __init__(self, digit=0, random_state=None):
        self.digit = digit
        self.random_state = random_state

    def setup(self):
        self.told_ = []

    def propose(self):
        return (self.digit + self.rng_.random(1)) / 10

    def observe(self, trial):
        self.told_.append(trial.number)


def digits(X):
    return "".join(str(int(x)) for x in np.ravel(X))


@given(st.lists(st.floats(0.3, 7.1), min_size=1, max_size=6, unique_by=lambda x: round(x, 9)))
def test_fixed_points_come_back_exactly(numbers):
    points = [[number, number] for number in numbers]
    for strategy in FixedPoints(points), Chain([Portfolio([FixedPoints(points)])]):
        strategy.fit([(-1.7, 7.1), Real(0.3, 9, log=True)])
        assert strategy.ask(10).tolist() == points
        with pytest.raises(SearchExhausted):
            strategy.ask()


def test_fixed_points_end_the_run_and_repeat_only_under_noise():
    method = FixedPoints([[1], [2], [1], [3]])
    result = minimize(sum, LINE, method=method, x0=[3])
    assert result.success
    assert digits(result.history.X) == "312"
    assert digits(minimize(sum, LINE, method=method, noisy=True).history.X) == "1213"


def test_fixed_points_reach_the_objective_exactly():
    points = [[0.1], [0.3], [1e-9]]
    assert minimize(sum, [(-7, 9)], method=FixedPoints(points)).history.X.tolist() == points


def test_fixed_choices_are_the_very_objects():
    choices = [object(), Ridge()]
    points = [{"c": choice, "n": 4} for choice in choices]
    space = {"c": Categorical(choices), "n": Integer(1, 5)}
    result = minimize(lambda x: 0, space, method=Chain([FixedPoints(points)]), rng=0)
    assert [each.x for each in result.history] == points


@pytest.mark.parametrize("points", [[[11, 1]], [[1, 1.5]], [[1, 2, 3]], [[9, 4]], 3])
def test_fixed_points_must_be_in_the_space(points):
    with pytest.raises(ValueError, match="points must"):
        FixedPoints(points).fit(
            [(0, 10), Integer(0, 5)], constraints=LinearConstraint([1, 1], ub=12)
        )


def test_a_chain_goes_on_without_waiting_and_tells_everyone():
    chain = Chain([FixedPoints([[1], [2]]), Within(5), Within(7)], budgets=[None, 3, 0.2])
    X = chain.fit(LINE, maxfev=10).ask(20)
    assert digits(X) == "1255577"
    chain.tell(X, np.arange(7))
    assert [stage.told_ for stage in chain.strategies_[1:]] == [list(range(7))] * 2


def test_a_method_that_never_ends_shares_the_budget():
    chain = Chain([FixedPoints([[1], [2]]), "random", Within(7)]).fit(LINE, maxfev=12)
    chain.ask(7)
    assert (chain.stage_, chain.strategies_[1].maxfev_) == (1, 7)
    assert digits(chain.ask(8)) == "7" * 8


def test_a_design_that_ends_is_not_repeated_by_the_next_stage():
    problem = Branin()
    chain = Chain([LatinHypercube(12), DYCORS()], random_state=0).fit(problem.bounds)
    X = chain.ask(12)
    chain.tell(X, [problem(x) for x in X])
    chain.ask()
    assert hasattr(chain.strategies_[1].surrogate_, "n_features_in_")


def test_polishing_gains_digits():
    problem = Rosenbrock(2)
    chain = Chain([DYCORS(), LocalSearch()], budgets=[30, None])
    assert minimize(problem, problem.bounds, method=chain, maxfev=200, rng=0).fun < 1e-8


def test_a_portfolio_takes_turns_by_weight_and_tells_everyone():
    members = [Within(1), FixedPoints([[5]]), Within(2), Within(9)]
    portfolio = Portfolio(members, weights=[2, 1, 1, 0]).fit(LINE)
    X = portfolio.ask(31)
    assert portfolio.n_proposed_.tolist() == [20, 1, 10, 0]
    assert sorted(digits(X[:4])) == list("1125")
    portfolio.tell(X, np.ones(31))
    assert portfolio.strategies_[3].told_ == list(range(31))


def test_a_portfolio_fills_in_for_a_waiting_member_and_ends_with_the_last():
    portfolio = Portfolio([LocalSearch(), Within(9)], weights=[1, 0]).fit(LINE)
    assert digits(portfolio.ask(3)) == "599"
    finite = Portfolio([FixedPoints([[1], [2], [3]]), FixedPoints([[2], [7]])]).fit(LINE)
    assert sorted(digits(finite.ask(9))) == list("1237")


def test_a_portfolio_polishes_while_it_explores():
    problem = Branin()
    result = minimize(
        problem,
        problem.bounds,
        method=Portfolio([DYCORS(), LocalSearch()]),
        workers=SimulatedWorkers(3, duration=lambda x: 1 + x[1] % 1),
        maxfev=150,
        rng=0,
    )
    assert result.nfev == 150
    assert result.fun - problem.minimum < 1e-8


def test_seeds_and_parameters_reach_the_members():
    method = Chain([("first", RandomSearch()), Portfolio([DYCORS(), "srbf"])], budgets=[4, None])
    method = clone(method).set_params(portfolio__dycors__n_candidates=7, first=LatinHypercube())
    assert method.get_params()["portfolio__dycors__n_candidates"] == 7
    a, b, c = (minimize(sum, LINE, method=method, maxfev=12, rng=seed) for seed in (0, 0, 1))
    assert a.history.X.tolist() == b.history.X.tolist() != c.history.X.tolist()
    assert not hasattr(method.strategies[1][1], "trials_")


def test_a_pickled_composition_goes_on_alike():
    problem = Branin()
    strategy = Chain([FixedPoints([[0, 1]]), Portfolio([DYCORS(), LocalSearch()])], random_state=0)
    strategy.fit(problem.bounds)
    for _ in range(15):
        x = strategy.ask()
        strategy.tell(x, problem(x))
    twin = pickle.loads(pickle.dumps(strategy))
    assert twin.ask(4).tolist() == strategy.ask(4).tolist()


def test_under_noise_a_member_with_a_model_names_the_answer():
    chain = Chain([RandomSearch(), DYCORS(), LocalSearch()], budgets=[2, 2, None], random_state=0)
    X = np.linspace(0, 10, 60)[:, None]
    y = (X[:, 0] - 4) ** 2 / 10 + np.random.default_rng(0).normal(size=60)
    chain.fit(LINE, noisy=True).tell(X, y)
    chain.ask(3)
    assert chain.recommend() == chain.strategies_[1].recommend()
    assert chain.recommend()[1] > y.min()


class Referee(Within):
    def observe_report(self, trial):
        if trial.reports[-1][1] > 5:
            self.kill(trial)

    def observe(self, trial):
        if trial.value < 2:
            self.stop("Good enough.")


def test_a_nested_strategy_sees_reports_kills_and_ends_the_run():
    def fun(x):
        report(x[0])
        report(x[0])
        return x[0]

    method = Chain([Portfolio([FixedPoints([[7], [3], [1], [0]]), Referee()], weights=[1, 0])])
    result = minimize(fun, LINE, method=method)
    assert [each.status for each in result.history] == ["pruned", "completed", "completed"]
    assert "Good enough" in result.message


@pytest.mark.parametrize(
    ("strategy", "message"),
    [
        (Chain([]), "at least one"),
        (Chain(DYCORS()), "must be a list"),
        (Chain([DYCORS]), "strategy objects"),
        (Portfolio(["dicors"]), "dycors"),
        (Chain([DYCORS(), LocalSearch()]), "never ends"),
        (Chain([Portfolio(["random"]), LocalSearch()]), "never ends"),
        (Chain([DYCORS()], budgets=[0.5]), "give maxfev"),
        (Chain([DYCORS()], budgets=[-3]), "budgets"),
        (Chain([DYCORS()], budgets=5), "1 entries"),
        (Chain([FixedPoints([[1]]), ExpectedImprovement(Ridge())]), "return_std"),
        (Portfolio([DYCORS()], weights=[0]), "not all be 0"),
        (Portfolio([DYCORS()], weights=[-1]), "weights"),
    ],
)
def test_refused_at_fit(strategy, message):
    with pytest.raises((TypeError, ValueError), match=message):
        strategy.fit(LINE)
