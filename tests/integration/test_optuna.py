"""The sampler, as an Optuna user meets it."""

import math
import pickle
import subprocess
import sys
import time

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.storages.journal import JournalFileBackend, JournalStorage
from optuna.trial import TrialState

from skopt_async import Categorical, Integer, Real
from skopt_async.integration import OptunaSampler
from skopt_async.integration._space import infer_space
from skopt_async.integration._trials import CLAIM, Snapshot
from skopt_async.strategies import RandomSearch

optuna.logging.set_verbosity(optuna.logging.ERROR)
PLANE = {name: FloatDistribution(-5, 5) for name in "xy"}


def bowl(trial):
    x, y = (trial.suggest_float(name, -5, 5) for name in "xy")
    return (x - 1) ** 2 + (y + 2) ** 2


def grid(trial):
    return (trial.suggest_int("i", 0, 5) - 4) ** 2 + (trial.suggest_int("j", 0, 3) - 1) ** 2


def branches(trial):
    kind = trial.suggest_categorical("kind", ["line", "net", None])
    if kind == "line":
        return 1 + trial.suggest_float("slope", -1, 1) ** 2
    if kind is None:
        return 2
    widths = [trial.suggest_float(f"w{i}", 0, 1) for i in range(trial.suggest_int("depth", 1, 3))]
    return abs(len(widths) - 2) / 2 + sum((width - 0.3) ** 2 for width in widths)


def run(objective, n_trials, sampler=None, n_jobs=1, **options):
    study = optuna.create_study(sampler=sampler or OptunaSampler(seed=0), **options)
    study.optimize(objective, n_trials, n_jobs=n_jobs, catch=ArithmeticError)
    return study


def points(study):
    return [tuple(sorted(trial.params.items())) for trial in study.trials]


def space_of(study):
    return infer_space([Snapshot.of(trial) for trial in study.trials])


class Counting(RandomSearch):
    """Notes each search that is begun with it, since the sampler works on a clone."""

    searches = ()

    def setup(self):
        super().setup()
        self.searches.append(self)


@pytest.fixture
def searches(monkeypatch):
    monkeypatch.setattr(Counting, "searches", [])
    return Counting.searches


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
def test_it_converges_in_either_direction(direction, sign):
    assert abs(run(lambda trial: sign * bowl(trial), 30, direction=direction).best_value) < 1e-4


def test_every_kind_of_distribution():
    def objective(trial):
        rate = trial.suggest_float("rate", 1e-6, 1, log=True)
        share = trial.suggest_float("share", 0, 1, step=0.1)
        size = trial.suggest_int("size", 1, 1000, log=True)
        even = trial.suggest_int("even", 0, 10, step=2)
        flag = trial.suggest_categorical("flag", [None, True, False])
        assert (type(rate), type(share), type(size), type(even)) == (float, float, int, int)
        assert share == round(share, 1) and even % 2 == 0
        fixed = trial.suggest_float("fixed", 3, 3) - trial.suggest_categorical("only", [3])
        smooth = (math.log10(rate) + 4) ** 2 + 10 * (share - 0.3) ** 2 + math.log(size / 10) ** 2
        return smooth + (even - 8) ** 2 / 4 + (flag is not None) + fixed

    best = run(objective, 80).best_params
    assert (best["share"], best["even"], best["flag"]) == (0.3, 8, None)
    assert best["rate"] == pytest.approx(1e-4, rel=0.3) and 8 <= best["size"] <= 12


@pytest.mark.parametrize("choices", [[1, 1.0, True, math.nan, "1"], list(range(1001))])
def test_choices_that_a_categorical_would_refuse_or_optuna_confuses(choices):
    seen = []
    run(lambda trial: seen.append(trial.suggest_categorical("c", choices)) or 0, 6)
    assert len(set(map(repr, seen))) >= 5


def test_branches_become_conditions_and_are_searched():
    study = run(branches, 70)
    assert study.best_value < 1e-4
    assert space_of(run(branches, 60, optuna.samplers.RandomSampler(0))).bounds() == {
        "kind": Categorical(range(3)),
        "slope": Real(-1, 1, when={"kind": [0]}),
        "depth": Integer(1, 3, when={"kind": [1]}),
        "w0": Real(0, 1, when={"kind": [1]}),
        "w1": Real(0, 1, when={"depth": [2, 3]}),
        "w2": Real(0, 1, when={"depth": [3]}),
    }
    assert len(set(points(study))) == 70


def test_a_branch_on_a_real_variable_is_searched():
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        return (x - 0.8) ** 2 + ((trial.suggest_float("y", 0, 1) - 0.2) ** 2 if x > 0.6 else 0.1)

    assert run(objective, 50).best_value < 1e-5


def test_a_range_that_depends_on_another_variable():
    def objective(trial):
        low = trial.suggest_float("low", 0, 10)
        high = trial.suggest_float("high", low, 10)
        count = trial.suggest_int("count", 0, math.ceil(high))
        assert low <= high <= 10 and 0 <= count <= math.ceil(high)
        return (low - 3) ** 2 + (high - 4.5) ** 2 + (count - 2) ** 2

    assert run(objective, 80).best_value < 1e-3


@pytest.mark.parametrize(("low", "high", "best"), [(0, 2, 1), (-50, 50, 1), (7, 9, 7), (3, 3, 3)])
def test_a_range_that_the_user_changes(low, high, best):
    def objective(trial, low=-5, high=5):
        return (trial.suggest_float("x", low, high) - 1) ** 2 + trial.suggest_float("y", -1, 2) ** 2

    study = run(objective, 8)
    study.optimize(lambda trial: objective(trial, low, high), 30)
    later = study.trials[8:]
    assert all(low <= trial.params["x"] <= high for trial in later)
    assert min(trial.value for trial in later) == pytest.approx((best - 1) ** 2, abs=1e-3)


def test_a_variable_that_is_added_later_is_searched_from_the_best_point():
    study = run(bowl, 25)
    best = study.best_params
    study.optimize(lambda trial: bowl(trial) + 1 + (trial.suggest_float("z", 0, 9) - 2) ** 2, 35)
    assert study.trials[26].params == best | {"z": 4.5}
    assert min(trial.value for trial in study.trials[25:]) < 1.001


def test_the_values_from_before_a_variable_was_removed_do_not_mislead():
    study = run(bowl, 25)
    study.optimize(lambda trial: 100 + (trial.suggest_float("x", -5, 5) + 3) ** 2, 12)
    assert min(trial.value for trial in study.trials[25:]) < 100.001


def test_a_range_that_differs_between_branches():
    def objective(trial):
        low, high = {"a": (0, 1), "b": (5, 9)}[trial.suggest_categorical("kind", "ab")]
        return (trial.suggest_float("x", low, high) - 6) ** 2

    assert run(objective, 30).best_value < 1e-3


def test_several_objectives_in_mixed_directions():
    def objective(trial):
        x, y = (trial.suggest_float(name, -5, 5) for name in "xy")
        return x**2 + y**2, -((x - 2) ** 2) - y**2

    front = run(objective, 30, directions=["minimize", "maximize"]).best_trials
    xs = [trial.params["x"] for trial in front if abs(trial.params["y"]) < 0.3]
    assert len(xs) >= 12 and -0.3 < min(xs) < 0.4 and 1.6 < max(xs) < 2.3


@pytest.mark.parametrize("bad", [ArithmeticError, optuna.TrialPruned, math.nan, math.inf])
def test_it_keeps_away_from_trials_without_a_value(bad):
    def objective(trial):
        if trial.suggest_float("x", -5, 5) > 0.5:
            return bowl(trial)
        if isinstance(bad, float):
            return bad
        raise bad  # before y is asked for

    study = run(objective, 40)
    assert study.best_value < 1e-3
    assert sum(trial.params["x"] <= 0.5 for trial in study.trials) < 16


def test_hyperband_does_not_split_the_search(searches):
    def objective(trial):
        for step in range(9):
            trial.report(bowl(trial), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return bowl(trial)

    pruner = optuna.pruners.HyperbandPruner(1, 9)
    study = run(objective, 30, OptunaSampler(Counting(), 0), pruner=pruner, study_name="brackets")
    (search,) = searches
    statuses = [trial.status for trial in search.trials_.finished]
    assert statuses.count("pruned") == sum(t.state == TrialState.PRUNED for t in study.trials[:29])
    assert len(statuses) == 29 and "pruned" in statuses


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="It came with Optuna 5.")
def test_constraints():
    def objective(trial):
        value = bowl(trial)
        trial.set_constraint("right", 2 - trial.params["x"])
        if trial.number > 3:
            trial.set_constraint("late", -math.inf if trial.number % 2 else -1)
        return value

    assert run(objective, 40).best_value == pytest.approx(1, abs=0.01)


@pytest.mark.filterwarnings("ignore:Fixed parameter")
def test_enqueued_added_and_running_trials_reach_the_search_once(searches):
    study = optuna.create_study(sampler=OptunaSampler(Counting(), 0))
    study.add_trial(optuna.create_trial(params={"x": 5, "y": 5}, distributions=PLANE, value=65))
    for params in ({"x": 0, "y": 0}, {"x": -5}, {"x": 99, "y": 0}):
        study.enqueue_trial(params)
    study.optimize(bowl, 3)
    first, second = study.ask(PLANE), study.ask(PLANE)
    study.tell(second, 7)
    third = study.ask()
    study.enqueue_trial({"x": 1, "y": 1})  # it waits
    bowl(third)
    (search,) = searches
    finished = [search.space_.decode(u) for u in search.trials_.points]
    assert finished == [pytest.approx(study.trials[i].params) for i in (0, 1, 2, 5)]
    pending = [search.space_.decode(u) for u in search.trials_.pending_points]
    assert pending == [pytest.approx(trial.params) for trial in (first, third)]


def test_a_finite_space_is_tried_whole_before_any_point_repeats():
    study = run(grid, 28)
    assert len(set(points(study)[:24])) == 24
    assert [trial.state for trial in study.trials] == [TrialState.COMPLETE] * 28
    assert run(lambda trial: trial.suggest_int("i", 2, 2), 3).best_value == 2


def test_ask_and_tell_in_batches():
    study = optuna.create_study(sampler=OptunaSampler(seed=0))
    for _ in range(10):
        for trial in reversed([study.ask(PLANE) for _ in range(5)]):
            study.tell(trial, bowl(trial))
    assert study.best_value < 1e-3 and len(set(points(study))) == 50


def test_threads():
    study = run(lambda trial: time.sleep(0.002) or bowl(trial), 60, n_jobs=4)
    assert study.best_value < 0.01 and len(set(points(study))) == 60


def test_a_seed_repeats_a_study_also_through_a_pickle_and_beside_another_study():
    whole = points(run(branches, 24))
    assert points(run(branches, 24, OptunaSampler(seed=1))) != whole
    study = run(branches, 12)
    run(bowl, 5, study.sampler, direction="maximize")
    study.sampler = pickle.loads(pickle.dumps(study.sampler))
    study.optimize(branches, 12)
    assert points(study) == whole


def test_one_sampler_tells_apart_two_studies_of_one_name():
    sampler = OptunaSampler(seed=0)
    first, second = (run(bowl, 12, sampler, study_name="same") for _ in range(2))
    assert points(first) == points(second)


def test_a_study_that_is_loaded_again_goes_on_from_its_trials():
    storage = optuna.storages.InMemoryStorage()
    run(bowl, 20, optuna.samplers.RandomSampler(0), storage=storage, study_name="old")
    for _ in range(3):
        study = optuna.load_study(study_name="old", storage=storage, sampler=OptunaSampler(seed=0))
        study.optimize(bowl, 4)
    assert study.best_value < 1e-3 and len(set(points(study))) == 32


def test_of_two_samplers_that_choose_one_point_at_once_one_gives_way(monkeypatch):
    storage = optuna.storages.InMemoryStorage()
    run(grid, 5, storage=storage, study_name="shared")
    a, b = (
        optuna.load_study(
            study_name="shared", storage=storage, sampler=OptunaSampler(RandomSearch(0))
        )
        for _ in range(2)
    )
    write = storage.set_trial_system_attr

    def overtaken(*arguments):
        monkeypatch.undo()
        b.optimize(grid, 1)
        write(*arguments)

    monkeypatch.setattr(storage, "set_trial_system_attr", overtaken)
    a.optimize(grid, 18)
    assert len(set(points(a))) == 24


def test_a_claim_that_is_withdrawn_does_not_free_the_point_of_another_trial():
    storage = optuna.storages.InMemoryStorage()
    study = run(grid, 22, storage=storage)
    first, rival = study.ask(), study.ask()
    grid(first)
    storage.set_trial_system_attr(rival._trial_id, CLAIM, study.trials[22].system_attrs[CLAIM])
    study.optimize(grid, 1)
    storage.set_trial_system_attr(rival._trial_id, CLAIM, {})
    study.tell(first, grid(first))
    study.optimize(grid, 1)
    assert len(set(points(study)) - {()}) == 24
    assert study.trials[-1].system_attrs[CLAIM] == {}  # nothing was left to claim


WORKER = """
import sys, optuna
from optuna.storages.journal import JournalFileBackend, JournalStorage
from skopt_async.integration import OptunaSampler

def objective(trial):
    return sum((trial.suggest_int(name, 0, 30) - 7) ** 2 for name in "ijk")

storage = JournalStorage(JournalFileBackend(sys.argv[1]))
study = optuna.load_study(study_name="s", storage=storage, sampler=OptunaSampler(seed=0))
print(flush=True)
input()
study.optimize(objective, 20)
"""


def test_processes_with_one_seed_share_a_storage(tmp_path):
    path, pipe = str(tmp_path / "study.log"), subprocess.PIPE
    study = optuna.create_study(study_name="s", storage=JournalStorage(JournalFileBackend(path)))
    command = [sys.executable, "-c", WORKER, path]
    with (
        subprocess.Popen(command, stdin=pipe, stdout=pipe, bufsize=0) as a,
        subprocess.Popen(command, stdin=pipe, stdout=pipe, bufsize=0) as b,
    ):
        for worker in (a, b):
            worker.stdout.readline()
        for worker in (a, b):  # so that they begin together
            worker.stdin.write(b"\n")
        assert [a.wait(), b.wait()] == [0, 0]
    assert len(set(points(study))) == 40 and study.best_value <= 3


@pytest.mark.parametrize(
    ("options", "message"),
    [({"method": "tpe"}, "method must"), ({"seed": -1}, "seed"), ({"maxfev": 0}, "maxfev")],
)
def test_bad_arguments_are_refused_at_once(options, message):
    with pytest.raises(ValueError, match=message):
        OptunaSampler(**options)


def test_a_method_for_one_objective_is_refused_in_the_first_trial():
    with pytest.raises(ValueError, match="n_objectives=2"):
        run(lambda t: (bowl(t), 0), 1, OptunaSampler("dycors"), directions=["minimize"] * 2)


def test_the_budget_counts_every_trial_of_the_study(searches):
    study = run(bowl, 6, optuna.samplers.RandomSampler(0))
    study.sampler = OptunaSampler(Counting(), maxfev=np.int64(10))
    study.optimize(bowl, 1)
    assert (searches[0].maxfev_, searches[0].trials_.asked) == (10, 7)


def test_without_optuna_it_says_how_to_install_it():
    code = (
        "import sys; sys.modules['optuna'] = None; import skopt_async;"
        "sampler = skopt_async.integration.OptunaSampler; print('imported'); sampler()"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "imported\n" and 'pip install "skopt_async[optuna]"' in done.stderr


@pytest.mark.parametrize(
    ("step", "n_trials", "horizon"), [(1, 3, 25), (1, 27, 50), (None, 3, None)]
)
def test_without_a_budget_a_discrete_search_doubles_its_horizon(step, n_trials, horizon):
    study = run(lambda trial: trial.suggest_float("x", 0, 99, step=step) % 7, n_trials)
    mirror, *_ = study.sampler._mirrors[study.study_name]
    assert mirror._optimizer._study.search.strategy.maxfev_ == horizon


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_no_point_repeats_while_some_variables_are_held_fixed():
    def objective(trial):
        return grid(trial) + "abc".index(trial.suggest_categorical("k", [*"abc"]))

    sampler = OptunaSampler(seed=0)
    study = run(objective, 0, sampler)
    for fixed in ({"k": "c", "j": 0}, {"k": "a", "j": 1}, {"k": "c", "j": 2}, {"k": "a", "j": 3}):
        study.sampler = optuna.samplers.PartialFixedSampler(fixed, sampler)
        study.optimize(objective, 6)
    assert len({*points(study)}) == 24
    study.sampler = sampler
    study.optimize(objective, 20)
    assert len({*points(study)}) >= 43  # The first free trial still has the fixed values.


def test_too_many_objectives_are_refused_before_a_variable_gets_its_value():
    study = optuna.create_study(directions=["minimize"] * 7, sampler=OptunaSampler())
    with pytest.raises(ValueError, match="at most 6"):
        study.ask().suggest_float("x", 0, 1)
