import errno
import json
import math
import os
import pickle
import signal
import subprocess
import sys
import time
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import psutil
import pytest

from skopt_async import Categorical, Command, Integer, Real, minimize

ECHO = "import sys, json; print(json.dumps(sys.argv[1:]))"
# Starts a child in a session of its own, leaves both ids in a file, prints a number and hangs.
HANG = """
import os, subprocess, sys, time
child = subprocess.Popen(["sleep", "99"], start_new_session=True)
open("new", "w").write("%d %d" % (os.getpid(), child.pid)); os.rename("new", sys.argv[1])
print("loss 9.5"); time.sleep(99)
"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tmp").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "tmp"))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))


def python(code, *arguments, **options):
    return Command([sys.executable, "-S", "-c", code, *arguments], **options)


def printing(data, **options):
    return python(f"import os; os.write(1, bytes.fromhex('{data.hex()}'))", **options)


def arguments_for(x, *arguments):
    command = python(ECHO, *arguments, parse=lambda text: {"fun": 0, "got": json.loads(text)})
    return command(x)["got"]


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()


def all_ended():
    def ended(pid):
        try:
            return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(ended, Path("pids").read_text().split()))


@pytest.mark.filterwarnings("ignore:Command left")
def test_fields_are_filled_and_other_braces_stay():
    x = {"depth": 0.1 + 0.2, "svc.n b": np.int64(3), "on": True, "kind": None}
    assert arguments_for(
        x, "-d={depth}", "{depth:10.4f}", "{svc.n b:03d}", "{1}", "{kind:>5}", "{#:02d}", "{*}", 7
    ) == [
        *("-d=0.30000000000000004", "    0.3000", "003", "3", " None", "00"),
        *("0.30000000000000004", "3", "True", "None", "7"),
    ]
    others = ["{}", "{other}", "{9}", '{"a": 1}', '{depth: "x"}', "a{*}", "{", "}}"]
    assert arguments_for(x, *others, '{"n": {on}}') == [*others, '{"n": True}']


def test_integers_in_an_array_have_no_point():
    got = arguments_for(np.array([3.0, 2.5, 1e300]), "{*}", "{0:d}", "{0:.1f}", "{0:.3}")
    assert got == ["3", "2.5", "1e+300", "3", "3.0", "3.0"]


def test_values_reach_the_program_as_plain_text():
    texts = ["a b", "$(touch x); `y` | *", "{1}", r"\1\g<0>", "'\"\n", "é→", ""]
    assert arguments_for(np.array(texts, dtype=object), "{0}", "{2}", "{3}", "{*}") == [
        *(texts[0], texts[2], texts[3]),
        *texts,
    ]


def test_a_misspelt_field_warns_and_a_wrong_format_ends_the_run():
    with pytest.warns(UserWarning, match=r"left \{dept\}.*\{depth\}"):
        python("print(1)", "{dept}")({"depth": 1.0})
    with pytest.raises(TypeError, match=r"as \{0:10.4q\}"):
        minimize(python("print(1)", "{0:10.4q}"), [(0, 1)], method="random")


@pytest.mark.parametrize(
    ("template", "written"),
    [
        ("é = {a}\r\n{*}\r\n".encode(encoding), "é = 1.5\r\n1.5\r\n".encode())
        for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")
    ]
    + [(b"\xe9 = {a}", b"\xe9 = 1.5"), (b"\x00\x01\x02\x03{b}\xff",) * 2],
)
def test_templates_as_editors_save_them(template, written):
    Path("template").write_bytes(template)
    python("print(1)", inputs={"sub/in": "template"}, workdir="runs", keep="all")({"a": 1.5})
    assert Path("runs/00000/sub/in").read_bytes() == written


def filled(template, x):
    Path("template").write_bytes(template)
    python("print(1)", inputs={"in": "template"}, workdir="runs", keep="all")(x)
    return Path("runs/00000/in").read_bytes()


@pytest.mark.parametrize(
    ("saved", "declared"),
    [("utf-16", "UTF-16"), ("utf-16-be", "UTF-16"), ("utf-16", "UTF-8"), ("latin-1", "ISO-8859-1")],
)
def test_xml_is_written_in_the_encoding_that_it_declares(saved, declared):
    template = f'<?xml version="1.0" encoding = "{declared}"?><k>é {{größe}}</k>'.encode(saved)
    assert ElementTree.fromstring(filled(template, {"größe": "süß"})).text == "é süß"


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("größe", "cp1252"), ("длина", "cp1251"), ("長さ", "cp932"), ("\0k", "ascii")],
)
def test_a_template_keeps_its_code_page_and_its_stray_characters(name, encoding):
    template = f"the {name} = {{{name[-2:]}}}, always".encode(encoding)
    assert filled(template, {name[-2:]: name}) == f"the {name} = {name}, always".encode(encoding)


@pytest.mark.parametrize(
    ("template", "x"),
    [
        (b"{e}", {"E": 1}),
        (b"{depth} { depth }", {"depth": 1}),
        (b"{depth} {dpth}", {"depth": 1}),
        (b"{k:%5.2f}", {"k": 1}),
        (b"{k!r}", {"k": 1}),
        (b"{k}\ngamma = {gamma}", {"k": 1}),
        (b"{k}\nwidth {width}", {"k": 1}),
        (b"<a>{k}</a><b>{b}</b>", {"k": 1}),
        (b"{2*k}", {"k": 1}),
        (b"{thickness}", {"t": 1}),
        (b"{1} {2}", [1, 2]),
        (b"x {*}", [1, 2]),
        (b"\x00\x01\x02\x03{k}\xff", {"k": 1}),
    ],
)
def test_a_field_that_stays_unfilled_warns(template, x):
    with pytest.warns(UserWarning, match="Command left {"):
        filled(template, x)


@pytest.mark.filterwarnings("error")
def test_a_programs_own_braces_do_not_warn():
    own = b'\n.param rate2 = 3\nR1 a b r={rate2} ${HOME} \\end{table} {"a": 1} {a; b} {}'
    own += b" R2 a b {load} {2*load}"
    assert filled(b".param load={rate}" + own, {"rate": 2}) == b".param load=2" + own


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_output_in_any_encoding(encoding):
    data = "7 é\r\ncost = \x1b[1m\u20132.5D+01\x1b[0m µm²\r\n".encode(encoding)
    assert printing(data)([0]) == -25
    write = f"open('out0', 'wb').write({data!r}); print(3)".replace("{", "{ ")
    assert python(write, output="out{#}", parse=r"^cost = (\S+) µm²$")([0]) == -25


def test_a_parse_function_may_return_constraints():
    def parse(text):
        value, violation = map(float, text.split())
        return {"fun": value, "violation": [violation]}

    command = python("print({0}, 0.5 - {0})", parse=parse)
    result = minimize(command, [(0, 1)], x0=[[0.2], [0.6], [0.9]], maxfev=3, method="random")
    assert result.fun == 0.6


def test_paths_are_relative_to_where_it_was_made(monkeypatch):
    Path("model").write_text("#!/bin/sh\necho $1\n")
    Path("script").write_text("#!/bin/sh\necho {0}\n")
    for name in ("model", "script"):
        Path(name).chmod(0o755)
    commands = [
        Command(["./model", "{0}"], workdir="runs", keep="all"),
        Command([Path("model"), "{0}"]),
        Command(["./run"], inputs={"run": "script"}),
    ]
    with pytest.raises(RuntimeError, match="without 'script'"):
        Command(["sh", "script"])([0])
    monkeypatch.chdir("tmp")
    assert [pickle.loads(pickle.dumps(each))([2.5]) for each in commands] == [2.5] * 3
    assert os.listdir("../runs") == ["00000"]


@pytest.mark.parametrize(
    ("command", "error", "words"),
    [
        (lambda: python("print(1); import sys; sys.exit('no mesh')"), RuntimeError, "1.*\nno mesh"),
        (lambda: python("import os; os.kill(os.getpid(), 9)"), RuntimeError, "SIGKILL"),
        (lambda: python("print('done')"), ValueError, "no number.*\ndone"),
        (lambda: python("print(1)", parse="f=(.*)"), ValueError, "no match"),
        (lambda: python("print(1)", output="out"), FileNotFoundError, "did not write"),
        (lambda: python("input()"), RuntimeError, "EOFError"),
    ],
)
def test_a_failure_names_its_cause_and_its_folder(command, error, words):
    with pytest.raises(error, match=words) as caught:
        command()([0])
    (folder,) = Path("tmp").resolve().iterdir()
    assert str(folder) in caught.value.__notes__[0]


@pytest.mark.parametrize(
    ("script", "number"), [("#!/no/such/shell\n", errno.ENOENT), ("echo 1\n", errno.ENOEXEC)]
)
def test_a_program_that_cannot_start_raises_the_systems_error(script, number):
    Path("model").write_text(script)
    Path("model").chmod(0o755)
    with pytest.raises(OSError, match="model") as caught:
        Command(["./model"])([0])
    assert caught.value.errno == number
    with pytest.raises(ValueError, match="null character"):
        Command(["./model", "{0}"])(["a\0"])


@pytest.mark.parametrize(
    ("keep", "left"), [("failed", ["00000"]), ("all", ["00000", "00000-2"]), ("none", [])]
)
def test_which_folders_are_kept(keep, left):
    command = python("print('{0}')", workdir="runs", keep=keep)
    assert math.isnan(command([math.nan]))
    assert command([1.5]) == 1.5
    assert sorted(os.listdir("runs")) == left


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"args": "echo 1"}, "list"),
        ({"args": []}, "list"),
        ({"args": ["./absent"]}, "not found"),
        ({"args": ["./plain"]}, "not executable"),
        ({"inputs": ["plain"]}, "dict"),
        ({"inputs": {"in": "absent"}}, "absent"),
        ({"inputs": {"in": "huge"}}, "64 MB"),
        ({"inputs": {"../in": "plain"}}, "relative path"),
        ({"inputs": {"stdout.log": "plain"}}, "stdout.log"),
        ({"output": Path("/out")}, "relative path"),
        ({"parse": "cost"}, "one group"),
        ({"parse": "("}, "not a regular expression"),
        ({"progress": 3}, "progress"),
        ({"workdir": "plain"}, "is a file"),
        ({"keep": "some"}, "keep"),
    ],
)
def test_bad_arguments_are_refused_at_once(arguments, words):
    Path("plain").touch()
    Path("huge").touch()
    os.truncate("huge", 2**26 + 1)
    with pytest.raises((ValueError, TypeError), match=words):
        Command(**{"args": [sys.executable]} | arguments)


def test_a_flood_of_output_does_not_fill_memory():
    flood = "import os; os.write(1, b'f = 2.5\\n')\nfor _ in range(40): os.write(1, b'x' * 2**20)"
    tracemalloc.start()
    try:
        assert python(flood, progress="g(.)")([0]) == 2.5
        assert tracemalloc.get_traced_memory()[1] < 10 * 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "progress", [True, r"loss (\S+)", lambda line: float(line.split()[1].replace("D", "E"))]
)
def test_progress_is_reported_line_by_line(progress):
    data = "start\r\nloss 3D0\rloss 2\nloss 1.5".encode("utf-16")
    result = minimize(printing(data, progress=progress), [(0, 1)], maxfev=1, method="random")
    assert result.history[0].reports == [(0, 3), (1, 2), (2, 1.5)]
    assert result.fun == 1.5


@pytest.mark.parametrize("workers", [1, 2])
def test_pruning_kills_the_program_and_its_children(workers):
    command = python(HANG, Path("pids").resolve(), progress=True)
    result = minimize(
        command, [(0, 1)], maxfev=1, method="random", workers=workers, pruner=lambda *_: True
    )
    assert result.history[0].status == "pruned"
    assert eventually(all_ended)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["threads", "process_executor", "client"])
def test_a_program_ends_with_its_evaluation_where_no_worker_can_be_killed(kind, request):
    command = python(HANG, Path("pids").resolve(), workdir="runs")

    def fun(x):
        if x[0] == 0:
            return command(x)
        return float(eventually(pids.exists))

    pids = Path("pids").resolve()
    with ThreadPoolExecutor(2) as threads:
        workers = threads if kind == "threads" else request.getfixturevalue(kind)
        minimize(fun, [(0, 1)], x0=[[0], [1]], maxfev=2, f_target=1, workers=workers)
        assert eventually(all_ended)


def test_ctrl_c_ends_a_program_on_a_thread():
    arguments = [sys.executable, "-c", HANG, os.path.abspath("pids")]
    script = f"""if True:
        import concurrent.futures, skopt_async as sa
        with concurrent.futures.ThreadPoolExecutor(1) as threads:
            sa.minimize(sa.Command({arguments}), [(0, 1)], workers=threads, method="random")"""
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.DEVNULL) as caller:
        try:
            assert eventually(Path("pids").exists)
            caller.send_signal(signal.SIGINT)
            assert caller.wait(30) != 0
        finally:
            caller.kill()
    assert eventually(all_ended)


def test_a_templated_program_can_start_while_others_are_written():
    Path("run").write_text("#!/bin/sh\necho {0}\n")
    Path("run").chmod(0o755)
    command = Command(["./run"], inputs={"run": "run"})
    with ThreadPoolExecutor(16) as threads:
        assert list(threads.map(command, range(48))) == list(range(48))


def test_a_program_gets_its_signals_and_the_environment_as_they_are(monkeypatch):
    monkeypatch.setenv("LANG", "C")  # Python would add LC_CTYPE.
    for name in ("LC_ALL", "LC_CTYPE"):
        monkeypatch.delenv(name, raising=False)
    script = "trap 'echo 2$LC_CTYPE; exit' USR1; kill -USR1 0; echo 3"
    assert Command(["sh", "-c", script], parse=r"^(\d)$")([0]) == 2
    with pytest.raises(RuntimeError, match="SIGPIPE"):
        Command(["sh", "-c", "kill -PIPE $$; echo 1"])([0])


@pytest.mark.parametrize("kind", [1, 2, "process_executor", "client"])
def test_a_value_that_never_changes_warns_and_quotes_its_line(kind, request):
    command = Command(["sh", "-c", "echo cost {0}; echo exit code 0"])
    workers = request.getfixturevalue(kind) if isinstance(kind, str) else kind
    with pytest.warns(RuntimeWarning, match="same value.*'exit code 0'") as caught:
        minimize(lambda x: command(x) + 1, [(0, 1)], maxfev=7, method="random", workers=workers)
    assert len(caught) == 1
    assert type(command([1])) is float


def test_it_warns_on_rank_0_of_an_mpi_job(mpi):
    def script():
        command = Command(["sh", "-c", "echo cost {0}; echo exit code 0"])
        with warnings.catch_warnings(record=True, action="always") as caught:
            minimize(command, [(0, 1)], maxfev=7, method="random", workers="mpi")
        return sum("'exit code 0'" in str(each.message) for each in caught)

    assert mpi.each(script) == [1, 0, 0]


@pytest.mark.parametrize(
    ("fun", "options", "warns"),
    [
        (lambda x: 1, {"maxfev": 20}, True),
        (lambda x: 1, {"maxfev": 19}, False),
        (lambda x: 1, {"maxfev": 30, "x0": [0], "y0": 2}, False),
        (lambda x: float(x[0] > 0), {"maxfev": 30, "x0": [0]}, False),
        (lambda x: {"fun": 0, "violation": x - 0.5}, {"maxfev": 30}, False),
    ],
)
def test_a_function_warns_only_after_many_equal_values_and_no_other(fun, options, warns):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        minimize(fun, [(0, 1)], method="random", rng=0, **options)
    assert sum("same value" in str(each.message) for each in caught) == warns


def test_the_program_does_not_outlive_a_killed_caller():
    arguments = [sys.executable, "-c", HANG, os.path.abspath("pids")]
    script = f"from skopt_async import Command; Command({arguments})([0])"
    with subprocess.Popen([sys.executable, "-c", script]) as caller:
        started = eventually(Path("pids").exists)
        caller.kill()
    assert started
    assert eventually(all_ended)


def test_a_child_left_in_the_background_neither_blocks_nor_stays():
    assert python(HANG.replace("; time.sleep(99)\n", ""), Path("pids").resolve())([0]) == 9.5
    assert eventually(all_ended)


@pytest.mark.filterwarnings("ignore")
def test_a_parallel_run_with_templates_and_failures():
    Path("template").write_text("{n} {rate} {kind} {#}")
    code = (
        "n, rate, kind, number = open('in').read().split(); assert kind == 'good', kind\n"
        "open('out', 'w').write(repr(int(n) + float(rate) + 100 * int(number)))"
    )
    command = python(code, inputs={"in": "template"}, output="out", workdir="runs")
    bounds = {"n": Integer(1, 5), "rate": Real(1e-4, 1, True), "kind": Categorical(["good", "bad"])}
    history = minimize(command, bounds, maxfev=10, method="random", workers=2, rng=0).history
    failed = [each for each in history if each.x["kind"] == "bad"]
    assert 0 < len(failed) < 10
    assert sorted(map(int, os.listdir("runs"))) == sorted(each.id for each in failed)
    for each in history:
        if each in failed:
            assert "AssertionError: bad" in each.error
        else:
            assert each.fun == each.x["n"] + each.x["rate"] + 100 * each.id


def test_an_empty_last_field_fails_unless_parse_finds_the_value():
    program = [sys.executable, "-S", "-c", "print('mass = 7'); print('cost = ')"]
    with pytest.raises(ValueError, match="last field is empty, in 'cost ='"):
        Command(program)([0.0])
    assert Command(program, parse=r"mass = (\S+)")([0.0]) == 7
