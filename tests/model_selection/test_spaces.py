"""What `param_distributions` may hold, and how it is searched."""

import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import ParameterGrid

from skopt_async import Categorical, Integer, Real, SurrogateSearchCV, load
from skopt_async.strategies import DYCORS

X = np.zeros((2, 1))


class Holder(BaseEstimator):
    def __init__(self, a=None, b=None, c=None):
        self.a, self.b, self.c = a, b, c

    def fit(self, X, y=None):
        return self


def search(space, score=lambda holder: 0.0, **settings):
    settings = {"n_iter": 12, "random_state": 0, "cv": [([0], [1])]} | settings
    return SurrogateSearchCV(Holder(), space, scoring=lambda e, X: score(e), **settings).fit(X)


def tried(fitted, name="a"):
    return [each[name] for each in fitted.cv_results_["params"]]


class Drawn:
    def __init__(self, draw):
        self.draw = draw

    def rvs(self, random_state=None):
        return self.draw(random_state)


@pytest.mark.parametrize(
    ("given", "valid"),
    [
        (stats.uniform(0, 1), lambda a: type(a) is float and 0 < a < 1),
        (stats.loguniform(1e-3, 1), lambda a: 1e-3 < a < 1),
        (stats.expon(scale=2), lambda a: 0 < a < np.inf),
        (stats.expon, lambda a: 0 < a < np.inf),
        (stats.randint(0, 30), lambda a: type(a) is int and 0 <= a < 30),
        (stats.poisson(40), lambda a: type(a) is int and a > 0),
        (stats.zipf(1.3), lambda a: a == int(a) >= 1),
        (stats.dirichlet([1, 1]), lambda a: a.sum() == pytest.approx(1)),
        (Drawn(lambda rng: 2 * rng.randint(50)), lambda a: a % 2 == 0),
        (Drawn(lambda rng: tuple(rng.randint(1, 99, 2))), lambda a: type(a) is tuple),
        (Drawn(lambda rng: f"name {rng.randint(20)}"), lambda a: a.startswith("name")),
        (range(0, 10**12, 5), lambda a: type(a) is int and a % 5 == 0),
        (np.logspace(-3, 3, 5000), lambda a: a in np.logspace(-3, 3, 5000)),
        (Real(1, 2, log=True), lambda a: 1 <= a <= 2),
        (Integer(0, 90, step=3), lambda a: type(a) is int and a % 3 == 0),
        (Categorical("abcdefghijklm"[i:] for i in range(13)), lambda a: a.endswith("m")),
    ],
)
def test_values_are_valid_and_differ(given, valid):
    values = tried(search({"a": given}, lambda holder: -len(str(holder.a))))
    assert len(set(map(str, values))) == 12
    assert all(map(valid, values))


def test_a_uniform_is_searched_up_to_its_end_but_never_on_it():
    best = search({"a": stats.uniform(0, 4)}, lambda holder: -holder.a, n_iter=30).best_params_
    assert 0 < best["a"] < 0.05


@pytest.mark.parametrize(
    "given",
    [np.random.default_rng(0).permutation(2000).tolist(), Drawn(lambda rng: rng.randint(2000))],
)
def test_numbers_are_ordered(given):
    # Thirty draws at random would come this near in one search of six.
    for seed in range(3):
        found = search({"a": given}, lambda h: -((h.a - 700) ** 2), n_iter=30, random_state=seed)
        assert abs(found.best_params_["a"] - 700) <= 6


VALUES = st.lists(st.sampled_from([None, 1, 2, 2.5, "x", (1, 2)]), min_size=1, max_size=3)


@pytest.mark.filterwarnings("ignore:The total space")
@settings(max_examples=15)
@given(st.lists(st.dictionaries(st.sampled_from("ab"), VALUES), min_size=1, max_size=3))
def test_a_small_grid_is_tried_whole_and_once(grids):
    unique = [{name: list(dict.fromkeys(each)) for name, each in grid.items()} for grid in grids]
    counts = [
        Counter(frozenset(params.items()) for params in candidates)
        for candidates in (search(grids, n_iter=30).cv_results_["params"], ParameterGrid(unique))
    ]
    assert counts[0] == counts[1]


def test_a_pair_of_numbers_is_two_choices_and_says_so():
    with pytest.warns(UserWarning, match=r"Real\(1, 9\)"):
        assert sorted(tried(search({"a": (1, 9)}, n_iter=2))) == [1, 9]


def test_equal_numbers_of_other_types_stay_apart():
    assert {type(a) for a in tried(search({"a": [1, 1.0, True]}, n_iter=3))} == {int, float, bool}


@pytest.mark.parametrize("seed", range(3))
def test_the_budget_goes_to_the_promising_alternative(seed):
    spaces = [{"a": [name], "b": Real(0, 1), "c": Real(0, 1)} for name in ("poor", "good", "fair")]
    spaces[0].pop("c")

    def score(holder):
        return {"poor": 0, "fair": 1, "good": 2}[holder.a] - (holder.b - 0.3) ** 2

    found = search(spaces, score, n_iter=45, random_state=seed)
    counts = Counter(tried(found))
    assert counts["good"] > counts["poor"] + counts["fair"]
    assert min(counts.values()) >= 3
    assert found.best_score_ > 1.995
    assert found.cv_results_["param_c"].mask.sum() == counts["poor"]


@pytest.mark.parametrize("method", ["auto", DYCORS()])
@pytest.mark.parametrize("count", [1, 2])
def test_a_seed_repeats_the_search(method, count):
    space = [{"a": stats.norm(), "b": Drawn(lambda rng: rng.rand())}] * count
    runs = [
        search(space, lambda h: h.a * h.b, random_state=seed, method=method).cv_results_["params"]
        for seed in (1, 1, 2)
    ]
    assert runs[0] == runs[1] != runs[2]


@pytest.mark.parametrize(("refit", "sign"), [("down", -1), ("up", 1), (False, 1)])
def test_the_refit_metric_or_else_the_first_steers(refit, sign):
    scoring = {"up": lambda holder, X: holder.a, "down": lambda holder, X: -holder.a}
    found = SurrogateSearchCV(
        Holder(), {"a": Real(-1, 1)}, n_iter=15, scoring=scoring, refit=refit, cv=2, random_state=0
    ).fit(X)
    assert np.median(tried(found)) * sign > 0.2


class Scored(Holder):
    def score(self, X, y=None):
        return -((self.b - 0.3) ** 2) - (self.a == "poor")


def test_a_released_checkpoint_of_a_list_of_dicts_resumes(tmp_path):
    """The file has 8 candidates, and every variable of both dicts in each point."""
    path = shutil.copy(Path(__file__).with_name("list_of_dicts_version_1.jsonl"), tmp_path)
    spaces = [
        {"a": ["poor"], "b": stats.expon(), "c": [1, 2, None]},
        {"a": ["good", "fair"], "b": Real(0, 1)},
    ]
    before = [each.fun for each in load(path).history]
    found = SurrogateSearchCV(Scored(), spaces, cv=2, random_state=0, checkpoint=path)
    for n_iter in (11, 13):
        results = found.set_params(n_iter=n_iter).fit(X).cv_results_
        assert len(results["params"]) == len(load(path).history) == n_iter
        assert (-results["mean_test_score"][:8]).tolist() == before
        for params, score in zip(results["params"], results["mean_test_score"], strict=True):
            assert ("c" in params, Scored(**params).score(X)) == (params["a"] == "poor", score)
    spaces[1]["b"] = Real(0, 1, when={"a": ["good"]})
    with pytest.raises(ValueError, match="different param_distributions"):
        found.fit(X)


def test_a_parameter_may_have_a_condition():
    inner = Holder()
    space = {
        "a": [inner, "plain"],
        "a__b": Categorical([1, 2], when={"a": [inner]}),
        "b": [8, None, 2],
        "c": Integer(1, 2, when={"a": ["plain"], "b": [None]}),
    }
    found = clone(search([space, {"c": [0]}], n_iter=11).set_params(scoring=lambda e, X: 0)).fit(X)
    sets = Counter(frozenset(params) - {"a", "b"} for params in found.cv_results_["params"])
    assert sets == {frozenset(["a__b"]): 6, frozenset(["c"]): 3, frozenset(): 2}
    assert all(p.get("b") is None for p in found.cv_results_["params"] if "c" in p)
    with pytest.raises(ValueError, match=r"param_distributions\['c'\].*not in the same dict"):
        search([{"a": [1, 2]}, {"c": Real(0, 1, when={"a": [1]})}])
    with pytest.raises(ValueError, match="Invalid parameter 'd'"):
        search(space | {"d": Real(0, 1, when={"c": [2]})}, n_iter=1)
