import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest

from skopt_async import Fidelity, Integer, Optimizer, Real, load, minimize
from skopt_async._cli.report import progress, write_report
from skopt_async.analysis._model import RunModel
from skopt_async.workers import SimulatedWorkers

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:.*test_report")
VERSION_1 = Path(__file__).parents[2] / "state" / "checkpoint" / "version_1.jsonl"
ENTER = "\ue007"
# Each label of each picture: its height in pixels, and whether it is whole and clear of the others.
LABELS = """[...document.querySelectorAll("svg")].flatMap(svg => {
    const frame = svg.getBoundingClientRect(), texts = [...svg.querySelectorAll("text")];
    const level = texts.filter(e => Math.abs(e.getCTM().b) < 1e-6);
    const apart = (a, b) => a.right < b.left + 1 || b.right < a.left + 1
        || a.bottom < b.top + 3 || b.bottom < a.top + 3;
    return texts.map(e => {
        const box = e.getBoundingClientRect(), {a, b} = e.getScreenCTM();
        const inside = box.left > frame.left - 1 && box.right < frame.right + 1;
        const clear = !level.includes(e)
            || level.every(other => other === e || apart(box, other.getBoundingClientRect()));
        const size = parseFloat(getComputedStyle(e.firstElementChild ?? e).fontSize);
        return [e.textContent, size * Math.hypot(a, b), inside && clear];
    });
})"""


@pytest.fixture
def checkpoint(tmp_path):
    return tmp_path / "run.jsonl"


@pytest.fixture
def told(checkpoint):
    def tell(values, bounds=((0, 1),), pending=0, method="random", **options):
        with Optimizer(bounds, method=method, rng=0, checkpoint=checkpoint, **options) as run:
            run.tell(run.ask(len(values)), values)
            run.ask(pending)

    return tell


@pytest.fixture
def append(checkpoint):
    def append(*lines):
        with checkpoint.open("a") as file:
            for line in lines:
                print(json.dumps({"event": "result", "status": "completed"} | line), file=file)

    return append


@pytest.fixture
def show(browser, checkpoint):
    """Open the report on a phone, and check what holds for every page."""

    def show(source=checkpoint, title="A run", **options):
        write_report(source, page := checkpoint.with_suffix(".html"), title=title, **options)
        browser.open(page)
        assert browser.errors() == []
        assert browser.value("document.documentElement.scrollWidth") == 390
        assert [each for each in browser.value(LABELS) if each[1] < 9 or not each[2]] == []
        return browser

    return show


def entries(browser, selector):
    return dict(browser.each(f"{selector} dt", "[e.textContent, e.nextSibling.textContent]"))


def column(browser, title):
    position = browser.each("th").index(title) + 1
    return browser.each(f"tbody tr:not([hidden]) td:nth-child({position})")


def pictures(browser):
    return browser.each("figure", "e.ariaLabel")


def test_a_run_with_workers_choices_conditions_and_failures(checkpoint, show, monkeypatch):
    def gain(x):
        if x["layers"] > 7:
            raise RuntimeError("diverged")
        value = -((np.log10(x["rate"]) + 2) ** 2) - x.get("slope", 0.5)
        return np.nan if x["layers"] == 1 else value

    bounds = {"layers": Integer(1, 9), "rate": Real(1e-5, 1, log=True), "kind": ["relu", "tanh"]}
    bounds["slope"] = Real(0, 1, when={"kind": ["relu"]})
    options = {"maximize": True, "workers": SimulatedWorkers(24, 600), "checkpoint": checkpoint}
    result = minimize(gain, bounds, method="random", maxfev=48, rng=0, **options)
    fits, fit = [], RunModel.__init__
    monkeypatch.setattr(RunModel, "__init__", lambda *args: fits.append(fit(*args)))
    page = show()
    assert len(fits) == 1
    assert entries(page, ".values") == {"Value, maximized": f"{result.fun:.6g}"}
    assert json.loads(page.each(".answer + details pre")[0]) == {"x": result.x, "fun": result.fun}
    assert [*entries(page, ".variables")] == [*result.x]
    assert pictures(page)[:4] == ["Convergence", "Workers", "Importance", "Slice along rate"]
    assert "Slice along slope" in pictures(page) and page.each(".warning") == []
    layers = result.history.X[:, 0]
    causes = {"RuntimeError: div": sum(layers > 7), "The objective ret": sum(layers == 1)}
    found = page.each(".cause bdi", "[e.textContent.slice(0, 17), +e.previousSibling.textContent]")
    assert dict(found) == causes
    totals = {"Evaluations": "48", "Failed": str(sum(causes.values())), "Running time": "20 min"}
    assert entries(page, ".totals") == totals
    values = [float(text) for text in column(page, "value") if text]
    assert values == sorted(values, reverse=True)
    assert [not text for text in column(page, "slope")] == [
        kind == "tanh" for kind in column(page, "kind")
    ]
    assert page.value("performance.getEntriesByType('resource')") == []
    page.open(checkpoint.with_suffix(".html"), width=1280)
    assert page.value("document.documentElement.scrollWidth") <= 1280


def test_text_stays_text(checkpoint, show):
    names = [
        '</script><b id="b">',
        r"$\nonsense_$",
        "温度と圧力" * 9,
        "W" * 300 + "1",
        "W" * 300 + "2",
    ]
    choices = ["<img src=x>", "$a$ &amp;", "a\x00\ud800", "مقاومة" * 20]

    def fun(x):
        if x[names[1]] > 0.8:
            raise ValueError("<img src=x onerror=alert(1)>" + "x" * 9000)
        return x[names[1]]

    bounds = dict.fromkeys(names, Real(0, 1)) | {names[0]: choices}
    minimize(fun, bounds, method="random", maxfev=16, rng=0, checkpoint=checkpoint)
    page = show(title=(title := "</title><i>" + "long" * 50))
    assert page.value("document.title") == page.each("h1")[0] == title
    assert page.each("img, #b, h1 i") == [] and len(page.each("script")) == 1
    assert page.each("th button", "e.title || e.textContent")[3:8] == names
    assert {*choices[:2], "a\ufffd\ufffd"} < {*column(page, names[0])}
    drawn = page.each("svg text")
    assert {*names[:2]} < {*drawn} and any(text.startswith("温度") for text in drawn)
    assert {text[-1] for text in drawn if text.startswith("WW")} == {"1", "2"}
    assert page.each(".cause bdi")[0].startswith("ValueError: <img src=x onerror")


def test_the_table_sorts_numbers_as_numbers_by_mouse_and_by_keyboard(told, show):
    values = [10, None, 9, 1 + 2e-12, -2e-7, 1 + 1e-12, 1e21]
    choices = [10, 9, "b10", "b9", -1, 0.5, "a"]
    told([y and {"fun": y, "violation": 1} for y in values], {"k": choices})
    page = show()
    page.click("th:nth-child(3) button")
    assert column(page, "id") == [*"4532061"]
    page.press("th:nth-child(3) button", ENTER)
    assert column(page, "id") == [*"6023541"]
    page.press("th:nth-child(5) button", " ")
    assert column(page, "k") == ["-1", "0.5", "9", "10", "a", "b9", "b10"]
    assert page.each("[aria-sort]", "[e.textContent, e.ariaSort]") == [["k", "ascending"]]


def test_five_thousand_evaluations(told, append, checkpoint, show):
    told([], [(0, 1)] * 10)
    rng = np.random.default_rng(0)
    x = rng.random(10).tolist()  # at one point there is no model, which would take seconds
    append(
        *(
            {"id": i, "x": x, "fun": rng.random(), "started": i, "finished": i + 7}
            for i in range(5000)
        )
    )
    page = show()
    assert checkpoint.with_suffix(".html").stat().st_size < 2e6
    assert len(page.each("svg *")) < 1000
    page.click("th button")
    page.click("th button")
    assert column(page, "id")[:2] == ["4999", "4998"]
    page.press("#next", ENTER)
    assert column(page, "id") == [str(id) for id in range(4799, 4599, -1)]
    assert page.each("output") == ["201 to 400 of 5,000"]


@pytest.mark.parametrize(
    ("values", "pending", "reason"),
    [
        ([], 0, "No evaluation has finished yet."),
        ([], 2, "No evaluation has finished yet."),
        ([None, np.nan], 1, "Every evaluation has failed"),
        ([{"fun": 1, "violation": 3}], 0, "its largest violation is 3."),
    ],
)
def test_a_run_without_an_answer_says_why(told, show, values, pending, reason):
    told(values, pending=pending)
    page = show()
    assert reason in page.each(".warning")[0] and "Answer" not in page.each("h2")
    assert page.each("tr.best") == [] and len(page.each("td.pending")) == pending
    assert len(page.each("tbody tr")) == len(values) + pending


def test_format_1_with_a_poor_model_and_a_pruned_evaluation(show):
    page = show(VERSION_1)
    assert entries(page, ".variables") == {"rate": "0.25", "depth": "3", "kind": "(1, 2)"}
    assert column(page, "status")[2:] == ["infeasible", "timeout", "pruned", "pending"]
    assert page.each(".warning")[0].startswith("The model is poor: 3 points are too few")
    assert page.each(".cause bdi") == ["Timed out after 60 seconds."]


def test_the_answer_of_a_noisy_run_is_its_estimate(told, append, checkpoint, show):
    told([1e7 + 1, 1e7 + 2, 1e7 + 3], {"x": Real(1e9, 1e9 + 1), "y": Real(1, 9, log=True)})
    append({"event": "answer", "id": 1, "fun": 1e7 + 1.75})
    page = show()
    assert entries(page, ".values") == {"Estimated value, minimized": "10000001.75"}
    assert page.each("tr.best td")[0] == "1"
    shown = float(entries(page, ".variables")["x"])
    assert shown == pytest.approx(load(checkpoint).x["x"], abs=1e-4, rel=0)


def test_an_earlier_result_is_marked_and_one_out_of_bounds_is_not_the_answer(told, show):
    told([5], {"a": (0, 1)}, warm_start={"a": [0.5, 7, 0.1], "fun": [2, -1, np.nan]})
    page = show()
    assert entries(page, ".values") == {"Value, minimized": "2"}
    assert "from an earlier run" in page.each(".answer .note")[0]
    totals = entries(page, ".totals")
    assert totals.pop("Running time") and totals == {"Evaluations": "1", "From earlier runs": "3"}
    assert "Failures" not in page.each("h2")


def test_a_cheap_fidelity_is_not_the_answer(told, append, show):
    told([], method="auto", fidelity=Fidelity(levels=["coarse", "fine"]), maxcost=9)
    append({"id": 0, "x": [0.5], "fun": 1, "level": 0, "cost": 1})
    assert "No evaluation at full fidelity" in show().each(".warning")[0]
    append({"id": 1, "x": [0.5], "fun": 3, "cost": 2})
    page = show()
    assert entries(page, ".values") == {"Value, minimized": "3"}
    assert column(page, "fidelity") == ["fine", "coarse"]
    assert entries(page, ".totals") == {"Evaluations": "2", "Low fidelity": "1", "Cost": "3"}


def test_the_front_is_shown_without_moocore(told, show, monkeypatch):
    told([(1, 1), (2, 3), (3, 4), (3, 2)], n_objectives=2, maximize=[False, True])
    monkeypatch.setitem(sys.modules, "moocore", None)
    page = show()
    assert entries(page, ".values") == {"fun_0, minimized": "2", "fun_1, maximized": "3"}
    assert column(page, "status") == ["on the front"] * 3 + ["completed"]
    assert pictures(page).count("Importance") == 2 and "The front" in pictures(page)
    assert any('pip install "skopt_async[plot]"' in text for text in page.each(".note"))


def test_a_noisy_front_is_marked_in_the_table(told, checkpoint, show):
    told([(1, 5), (2, 3), (3, 4), (4, 1), (5, 5), (6, 6)], n_objectives=2, noisy=True)
    assert column(show(), "status").count("on the front") == len(load(checkpoint).pareto) > 0


def test_six_objectives_fit_on_a_phone(told, append, show):
    values = [np.arange(6) / 777, np.arange(1, -5, -1) / 777]
    told([], n_objectives=6, maximize=True)
    append(*({"id": id, "x": [0.5], "fun": each.tolist()} for id, each in enumerate(values)))
    assert pictures(show())[:2] == ["The front", "Convergence"]


def test_the_fit_adds_the_residuals_to_the_observations(told, checkpoint, show, monkeypatch):
    residuals, observed = np.linspace(-1, 1, 30), np.arange(30.0)
    told([{"residuals": residuals}])
    assert pictures(show())[:2] == ["Residuals", "Convergence"]
    drawn = []
    monkeypatch.setattr(progress, "add_legend", lambda ax, lines, names: drawn.extend(lines))
    page = show(observed=observed)
    np.testing.assert_allclose(
        [line.get_ydata() for line in drawn], [observed, observed + residuals]
    )
    assert "not just noise" in page.each(".warning")[0]
    with pytest.raises(ValueError, match=r"29 observed values, but the run has 30"):
        show(observed=observed[1:])


def test_fifty_variables(told, show):
    told([1], {f"a_rather_long_name_{index}": (0, 1) for index in range(50)})
    page = show()
    assert len(entries(page, ".variables")) == 50
    assert page.value("document.querySelector('.scroll').scrollWidth") > 5000


def test_a_checkpoint_is_read_while_it_is_written(checkpoint):
    page = checkpoint.with_suffix(".html")
    checkpoint.touch()
    write_report(checkpoint, page, title="")
    assert "No evaluation has finished yet." in page.read_text(encoding="utf-8")
    with Optimizer([(0, 1)], method="random", checkpoint=checkpoint) as optimizer:
        optimizer.ask(2)
        with checkpoint.open("a") as file:
            file.write('{"event": "result", "id": 0, "x')
        before = checkpoint.read_bytes()
        write_report(checkpoint, page, title="")
        assert checkpoint.read_bytes() == before
    assert page.read_text(encoding="utf-8").count(">pending<") == 2


def test_a_page_that_cannot_be_written_harms_nothing(told, checkpoint, monkeypatch):
    def refuse(*paths):
        raise OSError(28, "No space left on device")

    told([])
    with pytest.raises(ValueError, match="would overwrite the checkpoint"):
        write_report(checkpoint, checkpoint, title="")
    with pytest.raises(OSError, match="missing"):
        write_report(checkpoint, checkpoint.parent / "missing" / "page.html", title="")
    (page := checkpoint.with_suffix(".html")).write_text("old")
    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(OSError, match=r"Cannot write the page \(No space"):
        write_report(checkpoint, page, title="")
    assert page.read_text() == "old" and {*page.parent.iterdir()} == {page, checkpoint}
