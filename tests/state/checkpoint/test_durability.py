"""No result is lost when something else touches the file, and no bytes confuse its reader."""

import errno
import fcntl
import json
import os
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skopt_async import Integer, Optimizer, Real, load, minimize
from skopt_async._state.checkpoint import file as checkpoint_file

BOX = [(0, 1)]
SAMPLES = {
    "version_1.jsonl": {
        "bounds": {
            "rate": Real(1e-3, 1, log=True),
            "depth": Integer(1, 9),
            "kind": ["été", (1, 2), None],
        }
    },
    "version_2.jsonl": {
        "bounds": {"dose": Real(0, 1, step=0.05), "shape": ["flat", abs]},
        "maximize": True,
    },
    "version_3.jsonl": {
        "bounds": {"width": Real(0, 1)},
        "n_objectives": 2,
        "maximize": [False, True],
        "reference_point": [9, 0],
    },
    "version_4.jsonl": {"bounds": {"width": Real(0, 1)}, "n_objectives": 2, "noisy": True},
    "version_4_open_bounds.jsonl": {
        "bounds": {"k": Real(0, None), "c": Real(None, None), "rate": Real(None, None, log=True)},
        "x0": {"k": 3e-5, "c": 1, "rate": 0.1},
    },
}


def replace_with(path, data):
    path.with_suffix(".new").write_bytes(data)
    os.replace(path.with_suffix(".new"), path)


def run_with(path, meddle):
    def callback(intermediate_result):
        if intermediate_result.nfev == 3:
            meddle(path)

    return minimize(sum, BOX, method="random", maxfev=6, rng=0, checkpoint=path, callback=callback)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("save", [replace_with, Path.write_bytes])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_that_an_editor_saves_goes_on_and_is_locked(tmp_path, save, encoding):
    with Optimizer(BOX, checkpoint=(path := tmp_path / "run.jsonl")) as optimizer:
        optimizer.tell([0.1], 1)
        save(path, path.read_text().replace("\n", "\r\n").encode(encoding))
        optimizer.tell([0.2], 2)
        with pytest.raises(RuntimeError, match="locked"):
            Optimizer(BOX, checkpoint=path)
    assert load(path).history.y.tolist() == [1, 2]


@pytest.mark.parametrize(
    "meddle",
    [
        Path.unlink,
        lambda path: shutil.rmtree(path.parent),
        lambda path: path.rename(path.with_name("moved")),
        lambda path: os.truncate(path, 0),
        lambda path: os.truncate(path, path.stat().st_size - 30),
        lambda path: replace_with(path, b"".join(path.read_bytes().splitlines(True)[:2])),
    ],
)
def test_lost_lines_are_restored(tmp_path, meddle):
    with pytest.warns(UserWarning, match="restored"):
        result = run_with(path := tmp_path / "run.jsonl", meddle)
    assert load(path).history.y.tolist() == result.history.y.tolist()
    assert result.nfev == 6


def test_a_change_of_folder_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "inner").mkdir()
    run_with(Path("run.jsonl"), lambda path: os.chdir("inner"))
    assert (load(tmp_path / "run.jsonl").nfev, os.listdir()) == (6, [])


def test_another_file_in_its_place_is_left_alone(tmp_path):
    def fun(x):
        replace_with(tmp_path / "run.jsonl", b"notes")
        return 7

    with pytest.raises(RuntimeError, match=r"run\.1\.jsonl") as caught:
        minimize(fun, BOX, checkpoint=tmp_path / "run.jsonl")
    assert caught.value.result.fun == load(tmp_path / "run.1.jsonl").fun == 7
    assert (tmp_path / "run.jsonl").read_text() == "notes"


def test_something_that_cannot_be_opened_in_its_place_is_noticed(tmp_path):
    with pytest.raises(RuntimeError, match=r"run\.1\.jsonl"):
        run_with(tmp_path / "run.jsonl", lambda path: path.unlink() or path.mkdir())
    assert load(tmp_path / "run.1.jsonl").nfev == 3


@pytest.mark.filterwarnings("ignore:Cannot lock")
@pytest.mark.parametrize("torn", ["", '{"event": "res'])
@pytest.mark.parametrize("locks", ["missing", "local to a node"])
def test_a_second_writer_overwrites_nothing(tmp_path, monkeypatch, locks, torn):
    def flock(file, how):
        if locks == "missing":
            raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", flock)
    minimize(lambda x: 9, BOX, maxfev=1, checkpoint=(path := tmp_path / "run.jsonl"))
    path.write_text(path.read_text() + torn)
    with Optimizer(BOX, checkpoint=path) as first, Optimizer(BOX, checkpoint=path) as second:
        first.tell([0.1], 1)
        with pytest.raises(RuntimeError, match="another run"):
            second.tell([0.2], 2)
        second.tell([0.2], 2)
        first.tell([0.3], 3)
    assert load(path).history.y.tolist() == [9, 1, 3]
    joined = Optimizer(BOX, warm_start=[path, tmp_path / "run.1.jsonl"])
    assert joined.history.y.tolist() == [9, 1, 3, 2]


def test_a_header_that_could_not_be_read_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint_file, "MAX_HEADER", 1000)
    with pytest.raises(ValueError, match="the limit is 1000"):
        minimize(pytest.fail, {"k": ["a", "é" * 200]}, checkpoint=tmp_path / "run.jsonl")
    assert (tmp_path / "run.jsonl").read_bytes() == b""


def test_a_full_flush_is_used_where_there_is_one(tmp_path, monkeypatch):
    calls = []
    with Optimizer(BOX, checkpoint=tmp_path / "run.jsonl") as optimizer:
        monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
        monkeypatch.setattr(fcntl, "fcntl", lambda descriptor, command: calls.append(command))
        optimizer.tell([0.1], 1)
    assert calls == [51]


def opens_or_is_refused(folder, name, data):
    method = "auto" if "x0" in SAMPLES[name] else "random"  # which is quicker, but needs a box
    (path := folder / "fuzzed.jsonl").write_bytes(data)

    def resume(path):
        with Optimizer(**SAMPLES[name], method=method, checkpoint=path) as optimizer:
            optimizer.tell(optimizer.ask(), {"fun": np.ones(SAMPLES[name].get("n_objectives", 1))})
        return load(path)

    for reader in (load, resume):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            try:
                result = reader(path)
            except ValueError as error:
                assert "fuzzed.jsonl" in str(error)
                assert path.read_bytes() == data
            else:
                assert repr(result) and result.history.X.shape[0] == len(result.history)
                if not SAMPLES[name].get("noisy"):
                    assert result.x is None or result.fun in result.history.y


@settings(max_examples=150)
@given(
    st.sampled_from([*SAMPLES]), st.integers(0, 1600), st.integers(0, 200), st.binary(max_size=6)
)
def test_any_bytes(tmp_path_factory, name, at, cut, noise):
    data = Path(__file__).with_name(name).read_bytes()
    opens_or_is_refused(tmp_path_factory.getbasetemp(), name, data[:at] + noise + data[at + cut :])


JSON = st.recursive(
    st.sampled_from(
        [None, True, 0, 1, 4, -1, 0.5, 1e308, 10**400, float("nan"), "", "ask", "real"]
    ),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["repr", "$float", "tuple", "dict"]), inner, max_size=1)
    ),
    max_leaves=4,
)


@settings(max_examples=150)
@given(st.sampled_from([*SAMPLES]), st.data(), JSON)
def test_any_value_in_any_field(tmp_path_factory, name, data, value):
    lines = [json.loads(line) for line in Path(__file__).with_name(name).read_text().splitlines()]
    holder = lines[data.draw(st.sampled_from([0, 0, *range(len(lines))]))]
    while True:
        extra = ["retry", "foreign", "contents", "reports", "fingerprint"]
        key = data.draw(
            st.sampled_from([*holder, *extra] if isinstance(holder, dict) else range(len(holder)))
        )
        inner = holder.get(key) if isinstance(holder, dict) else holder[key]
        if not (inner and isinstance(inner, dict | list) and data.draw(st.integers(0, 3))):
            break
        holder = inner
    holder[key] = value
    text = "".join(json.dumps(line) + "\n" for line in lines)
    opens_or_is_refused(tmp_path_factory.getbasetemp(), name, text.encode())
