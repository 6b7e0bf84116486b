import math
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_hex
from scipy import stats

from skopt_async import Integer, Optimizer, Real, load, minimize
from skopt_async.analysis import surrogate
from skopt_async.plots import (
    plot_convergence,
    plot_importance,
    plot_objective,
    plot_pareto,
    plot_residuals,
    plot_timeline,
)
from skopt_async.plots._common import COLOURS, labels
from skopt_async.plots._objective import _Slices
from skopt_async.workers import SimulatedWorkers

plt.switch_backend("agg")
pytestmark = pytest.mark.filterwarnings("error:::skopt_async.plots")
BROKEN_MATH = r"$\nonsense_$"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def told(values, bounds=((0, 1),), **options):
    optimizer = Optimizer(bounds, method="random", rng=0, **options)
    for value in values:
        x = optimizer.ask()
        optimizer.tell(x, value(x) if callable(value) else value)
    optimizer.close()
    return optimizer.result()


def legend_of(owner):
    return [text.get_text() for text in owner.get_texts()]


def lanes_of(ax):
    """Each lane's bars, as (start, end, outcome)."""
    names, lanes = {colour.lower(): name for name, colour in COLOURS.items()}, {}
    for bars in ax.collections:
        for box in (path.get_extents() for path in bars.get_paths()):
            bar = box.x0, box.x1, names[to_hex(bars.get_facecolor()[0])]
            lanes.setdefault(round(box.y0 + 0.4), []).append(bar)
    return [sorted(lanes[row]) for row in sorted(lanes)]


def test_convergence_follows_the_best_feasible_value():
    results = [None, 5, 0, 7, math.nan, 3]
    result = told([y if y is None else {"fun": y, "violation": [1 - y]} for y in results])
    ax = plt.subplots()[1]
    assert plot_convergence(result, ax=ax) is ax
    np.testing.assert_equal(ax.lines[0].get_data(), [range(1, 7), [math.nan, 5, 5, 5, 5, 3]])
    assert legend_of(ax.get_legend()) == ["best so far", "completed", "infeasible", "failed"]
    assert ax.get_yscale() == "linear"


def test_convergence_of_several_runs():
    first, second = told([1001, 2]), told([101, 11, 1])
    assert len(plot_convergence(first, [second, first.history]).lines) == 3
    ax = plot_convergence({"_first": first, BROKEN_MATH: second}, minimum=1)
    ax.figure.canvas.draw()
    assert legend_of(ax.get_legend()) == ["_first", BROKEN_MATH]
    assert (ax.get_yscale(), list(ax.lines[1].get_ydata())) == ("log", [100, 10, 0])


@pytest.mark.filterwarnings("ignore:Evaluation")
def test_time_shows_in_both_plots():
    result = minimize(
        lambda x: x[0],
        [(0, 9)],
        x0=[[1], [3], [9], [2]],
        maxfev=4,
        method="random",
        workers=SimulatedWorkers(2, duration=lambda x: 3600 * x[0]),
        timeout=3600 * 5,
    )
    ax = plot_convergence(result, against="time")
    assert (list(ax.lines[0].get_xdata()), ax.get_xlabel()) == ([1, 3, 5, 6], "Time (hours)")
    assert lanes_of(plot_timeline(result)) == [
        [(0, 1, "completed"), (1, 6, "timeout")],
        [(0, 3, "completed"), (3, 5, "completed")],
    ]


@pytest.mark.parametrize(
    ("workers", "starts"),
    [("aabc", [[0, 2], [1], [5]]), ("abcb", [[0], [1, 5], [2]]), ([None] * 4, [[0, 2, 5], [1]])],
)
def test_overlapping_evaluations_never_share_a_lane(workers, starts):
    result = told([1, 1, 1, 1])
    spans = (
        [(0, 2), (2, 4), (1, 4), (5, 6)] if workers == "aabc" else [(0, 2), (1, 4), (2, 4), (5, 6)]
    )
    for evaluation, worker, span in zip(result.history, workers, spans, strict=True):
        evaluation.worker, (evaluation.started, evaluation.finished) = worker, span
    assert [[bar[0] for bar in lane] for lane in lanes_of(plot_timeline(result))] == starts


def test_a_long_pause_is_cut_out_and_new_workers_continue_the_lanes():
    result, day = told([1] * 5), 86400
    starts = [0, 0, 3 * day + 20, 3 * day + 20, 3 * day + 45]
    for evaluation, worker, start in zip(result.history, [*"abcd", None], starts, strict=True):
        evaluation.worker, evaluation.started, evaluation.finished = worker, start, start + 20
    ax = plot_timeline(result)
    assert legend_of(ax.get_legend()) == ["completed", "pause of 3 days, cut out"]
    ax.collections[-1].remove()
    assert [[bar[0] for bar in lane] for lane in lanes_of(ax)] == [[0, 20, 45], [0, 20]]


def test_a_replacement_continues_the_lane_of_a_dead_worker():
    result = told([None, 1, 1])
    for start, (evaluation, worker) in enumerate(zip(result.history, "abb", strict=True)):
        evaluation.worker, evaluation.started, evaluation.finished = worker, start, start + 1
    assert len(lanes_of(plot_timeline(result))) == 1


def test_the_surface_of_a_mixed_space_as_read_from_a_checkpoint(tmp_path):
    def cost(x):
        value = (math.log10(x[BROKEN_MATH]) + 2) ** 2 + 2 * (x["kind"] is None) + x["n"] / 9
        return None if x["n"] == 4 else {"fun": value, "violation": [x[BROKEN_MATH] - 0.1]}

    bounds = {
        BROKEN_MATH: Real(1e-5, 1, log=True),
        "fixed": (1, 1),
        "kind": [BROKEN_MATH, None, (1, 2)],
        "n": stats.binom(4, 0.5),
    }
    result = told([cost] * 80, bounds, checkpoint=tmp_path / "run.jsonl")
    axes = plot_objective(load(tmp_path / "run.jsonl"))
    axes[0, 0].figure.canvas.draw()
    assert [ax.get_xlabel() for ax in axes[-1]] == [BROKEN_MATH, "kind", "n"]
    assert [ax.get_xscale() for ax in axes[-1]] == ["log", "linear", "linear"]
    assert {text.get_text() for text in axes[2, 1].get_xticklabels()} == {
        BROKEN_MATH,
        "None",
        "(1, 2)",
    }
    assert {"failed", "infeasible", "expected infeasible"} < set(
        legend_of(axes[0, 0].figure.legends[0])
    )
    assert axes[0, 0].get_xlim() == (1e-5, 1)
    x, y = axes[0, 0].lines[0].get_data()
    assert np.log10(x[y.argmin()]) == pytest.approx(-2, abs=0.3)
    assert axes[2, 0].collections[-1].get_offsets().tolist() == [
        [result.x[BROKEN_MATH], result.x["n"]]
    ]


def test_of_many_variables_those_that_matter_are_shown():
    result = told([lambda x: x @ [5, 0, 4, 3, 0, 3, 4, 6]] * 40, [(0, 1)] * 8)
    assert _Slices(surrogate(result), None).shown == [0, 2, 3, 5, 6, 7]
    ax = plt.subplots()[1]
    assert plot_objective(result, [7, "x0"], ax=ax) is ax
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x7", "x0")


@pytest.mark.filterwarnings("ignore:overflow:RuntimeWarning:matplotlib")
@pytest.mark.parametrize("values", [[0] * 4, [1e300, -1e300, 1, 2], [1e-200, 3e-200], [None, 1, 1]])
def test_odd_values_still_draw(values):
    result = told(values, [Integer(1, 1000, log=True), (0, 1)])
    panels = plt.subplots(4)[1]
    plot_importance(result, ax=panels[3])
    plot_convergence(result, ax=panels[0])
    plot_timeline(result, ax=panels[1])
    plot_objective(result, ax=panels[2])
    panels[0].figure.canvas.draw()
    assert panels[0].get_ylim()[0] <= result.fun <= panels[0].get_ylim()[1]


@pytest.mark.parametrize("values", [[], [None]])
def test_a_run_with_no_value(values):
    result = told(values)
    assert np.isnan(plot_convergence(result).lines[0].get_ydata()).all()
    assert len(lanes_of(plot_timeline(result))) == len(values)
    with pytest.raises(ValueError, match="at least 2 completed"):
        plot_objective(result)


def test_bad_arguments():
    result = told([1, 2], [(0, 1)] * 3)
    with pytest.raises(TypeError, match="takes a result"):
        plot_convergence([1, 2])
    with pytest.raises(ValueError, match="against"):
        plot_convergence(result, against="cost")
    with pytest.raises(ValueError, match="'x0', 'x1', 'x2'"):
        plot_objective(result, ["y"])
    with pytest.raises(ValueError, match="one panel"):
        plot_objective(result, ax=plt.gca())


@pytest.mark.parametrize("plot", [plot_convergence, plot_timeline, plot_objective, plot_importance])
def test_a_missing_matplotlib_names_the_install_command(plot, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "matplotlib", None)
        with pytest.raises(ImportError, match=r"pip install .*\[plot\]"):
            plot(told([1, 2]))


def test_a_maximum_is_drawn_in_its_own_sign_and_excluded_results_do_not_lead():
    def hill(p):
        return -((p["a"] - 0.3) ** 2) - (p["k"] == "y")

    old = {"a": [1.2, 0.5, 0.9], "k": ["x", "gone", "y"], "fun": [5, 7, -1.36]}
    result = minimize(
        hill, {"a": (0, 1), "k": ["x", "y"]}, maximize=True, warm_start=old, maxfev=15, rng=0
    )
    curve = plot_convergence(result).lines[0].get_ydata()
    assert np.isnan(curve[:2]).all() and (np.diff(curve[2:]) >= 0).all()
    assert curve[-1] == result.fun
    assert plot_convergence(result, minimum=0).lines[0].get_ydata()[-1] == -result.fun
    a, fitted = plot_objective(result.history)[0, 0].lines[0].get_data()
    assert a[fitted.argmax()] == pytest.approx(0.3, abs=0.05)


def test_slices_go_through_the_best_point_that_has_the_variables(tmp_path):
    space = {
        "kind": ["near", "far"],
        "a": Real(0, 1, when={"kind": ["near"]}),
        "b": Real(0, 1, when={"kind": ["far"]}),
    }

    def fun(p):
        return (p["a"] - 0.3) ** 2 if "a" in p else 1 + p["b"]

    path = tmp_path / "run.jsonl"
    result = minimize(fun, space, method="random", maxfev=30, rng=0, checkpoint=path)
    for each in (result, load(path)):
        assert [ax.get_xlabel() for ax in plot_objective(each)[-1]] == ["kind", "a"]
        ax = plot_objective(each, ["b"])[0, 0]
        b, fitted = ax.lines[0].get_data()
        assert np.abs(fitted - (1 + b)).max() < 0.15
        assert len(ax.collections[0].get_offsets()) == sum("b" in e.x for e in result.history)
        with pytest.raises(ValueError, match="exist together"):
            plot_objective(each, ["a", "b"])


TRADE = [(1, 1), None, (3, 2), (2, 4), {"fun": (0, 9), "violation": [1]}, (4, 5)]


def test_pareto_tells_the_front_from_the_rest(tmp_path):
    told(TRADE, n_objectives=2, maximize=[False, True], checkpoint=tmp_path / "run.jsonl")
    ax = plot_pareto(tmp_path / "run.jsonl", names=[BROKEN_MATH, "yield"])
    ax.figure.canvas.draw()
    assert legend_of(ax.get_legend()) == ["front", "balanced", "dominated", "infeasible"]
    drawn = [each.get_offsets().tolist() for each in ax.collections]
    assert drawn == [[[1, 1], [2, 4], [4, 5]], [[2, 4]], [[3, 2]], [[0, 9]]]
    assert (ax.get_xlabel(), ax.get_ylabel()) == (BROKEN_MATH, "yield (maximized)")


def test_pareto_with_more_objectives():
    result = told([(0, 1, 2, 30), (1, 0, 4, 10), (2, 2, 5, 40)], n_objectives=4)
    assert [line.get_ydata().tolist() for line in plot_pareto(result).lines[:2]] == [
        [0, 1, 0, 1],
        [1, 0, 1, 0],
    ]
    points = plot_pareto(result, [3, 0, 2]).collections[0]
    assert (points.get_offsets().tolist(), [*points.get_array()]) == ([[10, 1], [30, 0]], [4, 2])
    with pytest.raises(ValueError, match="objectives must"):
        plot_pareto(result, [0, 4])


@pytest.mark.parametrize("count", [2, 3, 6])
@pytest.mark.parametrize("kinds", [[], ["failed"], ["infeasible"], ["completed"]])
def test_plots_of_a_front_that_is_empty_or_one_point(count, kinds):
    values = {"failed": None, "completed": [1] * count}
    values["infeasible"] = {"fun": [1] * count, "violation": [1]}
    result = told([values[kind] for kind in kinds], n_objectives=count)
    legend = plot_pareto(result).get_legend()
    assert bool(legend and "front" in legend_of(legend)) == (kinds == ["completed"])
    assert np.isfinite(plot_convergence(result).lines[0].get_ydata()).any() == result.success


def test_convergence_of_a_front_is_its_hypervolume():
    options = {"n_objectives": 2, "maximize": [False, True]}
    result = told(TRADE, reference_point=[5, 0], **options)
    ax = plot_convergence(result, told(TRADE[1:3], **options))
    assert ax.lines[0].get_ydata().tolist() == [4, 4, 6, 13, 13, 14]
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), [math.nan, 4])
    assert plot_convergence(result, minimum=15).lines[0].get_ydata()[-1] == 1
    by_default = plot_convergence(told([(0, 10), (10, 0)], n_objectives=2))
    assert by_default.lines[0].get_ydata().tolist() == [11, 21]
    with pytest.raises(ValueError, match="same n_objectives"):
        plot_convergence(result, told([1]))
    with pytest.raises(ValueError, match="plot_pareto"):
        plot_objective(result)
    with pytest.raises(ValueError, match="several objectives"):
        plot_pareto(told([1]))


def test_a_slice_of_a_quadratic_is_exact_and_says_so():
    def fun(p):
        return None if p["n"] == 9 else (p["n"] - 6) ** 2 / 9 + p["a"] ** 2

    result = told([fun] * 40, {"n": Integer(1, 9), "a": (-1, 1)})
    ax = plot_objective(result, ["a"], ax=plt.subplots()[1])
    a, fitted = ax.lines[0].get_data()
    assert fitted == pytest.approx((result.x["n"] - 6) ** 2 / 9 + a**2, abs=0.01)
    assert ax.get_title().endswith("R² = 1.00")


def test_a_poor_model_is_called_poor_and_drawn_uncertain():
    model = surrogate(told(np.random.default_rng(0).normal(size=25), [(0, 1)] * 2))
    axes = plot_objective(model)
    assert "poor" in axes[0, 0].figure.get_suptitle()
    assert "faded: uncertain" in legend_of(axes[0, 0].figure.legends[0])
    assert axes[0, 0].collections[-1].get_paths()[0].get_extents().height > 0.5
    assert "poor" in plot_importance(model).get_title()


def test_a_penalty_is_marked_and_does_not_flatten_the_slice():
    ax = plot_objective(told([lambda x: 1e9 if x[0] > 0.7 else x[0]] * 25))[0, 0]
    assert "penalty" in legend_of(ax.get_legend())
    assert ax.get_ylim()[1] < 2


def test_importance_is_drawn_largest_first(tmp_path):
    names = [f"the thickness of the insulation of the wall, {side}" for side in ("north", "south")]
    bounds = {names[0]: (0, 1), "fixed": (1, 1), names[1]: (0, 1), BROKEN_MATH: (0, 1)}
    told([lambda p: p[names[0]] + 3 * p[names[1]]] * 15, bounds, checkpoint=tmp_path / "run.jsonl")
    ax = plot_importance(tmp_path / "run.jsonl")
    ax.figure.canvas.draw()
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([0.9, 0.1, 0], abs=0.01)
    assert [text.get_text()[-5:] for text in ax.get_yticklabels()[:2]] == ["south", "north"]


def test_each_objective_has_slices_through_its_own_best():
    options = {"n_objectives": 2, "maximize": [False, True]}
    result = told([lambda x: (x[0], 2 * x[0])] * 8, **options)
    for objective, best in enumerate([result.history.X.min(), result.history.X.max()]):
        star = plot_objective(result, objective=objective)[0, 0].collections[1]
        assert star.get_offsets().tolist() == [[best, (objective + 1) * best]]


def test_residuals_are_those_of_the_best_feasible_point(tmp_path):
    noise, path = np.random.default_rng(0).normal(size=50), tmp_path / "run.jsonl"
    sizes = [(3, -1), (2, -1), (1, 1)]
    told([{"residuals": a * noise, "violation": [v]} for a, v in sizes] + [None], checkpoint=path)
    ax = plot_residuals(path)
    np.testing.assert_equal(ax.lines[0].get_data(), [range(50), 2 * noise])
    assert ax.get_title() == ""
    assert "not just noise" in plot_residuals(str(path), x=noise).get_title()
    with pytest.raises(ValueError, match="50 entries"):
        plot_residuals(path, x=[1, 2])
    with pytest.raises(ValueError, match="has residuals"):
        plot_residuals(told([1, 2]))


def test_long_labels_keep_what_tells_them_apart():
    choices = ["gradient boosting, shallow", "gradient boosting, deep", "linear", 1, "1"]
    assert labels(choices, 18) == ["gradie…shallow", "gradie…deep", "linear", "1 (1)", "1 (2)"]
    result = told([1, 2, 3], {"k": choices})
    ticks = plot_objective(result)[0, 0].get_xticklabels()
    assert [text.get_text() for text in ticks] == labels(choices, 18)


@given(st.lists(st.lists(st.sampled_from(["a" * 9, "b", " ", "_1"])).map("".join), max_size=9))
def test_labels_are_short_and_distinct(texts):
    short = labels(texts, 18)
    assert len(set(short)) == len(texts)
    assert all(len(text) <= 18 + len(" (9)") for text in short)
