"""Run the code of the README, the manual and the examples, each in a folder of its own.

These are apart from tests/ because they are slow: ``pytest -n 2 .ci/test_manual.py``.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(r"^( *)```python\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("doc/*.md"))]
BENCHMARKS = ROOT / "examples" / "benchmarks"
SMALL_RUNS = [
    "backends.py dispatch --maxfev 20",
    "backends.py busy --backends processes --workers 2 --maxfev 6",
    "capacity.py --workers 4 --seconds 1 --rounds 4",
    "command_line.py --evaluations 30",
    "compare.py --suites applications --solvers skopt_async de --instances 1 --plot scores.png",
    "compare.py --suites fidelity --solvers skopt_async staged --instances 1",
    "controller.py --quick",
    "cost.py --maxfev 30 --dims 2 --workers 4 --no-peers",
    "limits.py --usual 2 10 2",
    "objectives.py --counts 12 20 --workers 2 --instances 1",
    "paper.py --trials 1 --other-trials 0 --auto-trials 0 --functions 15 --maxfev 100",
    "residuals.py --residuals 100 --seeds 1 --workers 2",
    "toolbox.py surrogates --seeds 1",
    "tuning.py --solvers ours --seeds 0 --tasks wine --cache cache",
    "uncertainty.py --seeds 1 --fits 2",
]

pytestmark = pytest.mark.timeout(900)


def run(folder, *command):
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "agg"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-5000:]


def code_of(page):
    """Return a page's Python blocks as one script, each line where it is on the page."""
    text, script = page.read_text(encoding="utf-8"), ""
    for block in BLOCK.finditer(text):
        script += "\n" * (text.count("\n", 0, block.start(2)) - script.count("\n"))
        script += re.sub(f"(?m)^{block[1]}", "", block[2])
    return script


def name(path):
    return path.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=name)
def test_page(page, tmp_path):
    (tmp_path / "page.py").write_text(code_of(page), encoding="utf-8")
    run(tmp_path, sys.executable, "page.py")


def test_the_readme_links_to_files_that_exist():
    targets = re.findall(r"\]\((?!\w+:|#)([^)#]+)", PAGES[0].read_text(encoding="utf-8"))
    assert [target for target in targets if not (ROOT / target).exists()] == []


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=name)
def test_example(script, tmp_path):
    run(tmp_path, sys.executable, script)


def test_the_mpi_example_on_several_ranks(tmp_path):
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    run(tmp_path, mpiexec, "-n", "3", sys.executable, "-m", "mpi4py", ROOT / "examples/mpi.py")


@pytest.mark.parametrize("command", SMALL_RUNS)
def test_benchmark(command, tmp_path):
    script, *arguments = command.split()
    run(tmp_path, sys.executable, BENCHMARKS / script, *arguments)
