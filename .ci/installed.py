"""Use an installed copy that has none of the extras, in each of its ways."""

import json
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path

from scipy.stats import loguniform
from sklearn.datasets import load_iris
from sklearn.svm import SVC

import skopt_async
from skopt_async import Optimizer, SurrogateSearchCV, load, minimize
from skopt_async.problems import Branin

home = Path(skopt_async.__file__).parent
assert home.is_relative_to(sys.prefix), home
assert (home / "py.typed").is_file()
assert metadata.version("skopt_async") == skopt_async.__version__
for name in dir(skopt_async):
    getattr(skopt_async, name)

branin = Branin()
with tempfile.TemporaryDirectory() as folder:
    checkpoint = Path(folder, "run.jsonl")
    result = minimize(
        lambda x: branin(x), branin.bounds, maxfev=60, workers=2, checkpoint=checkpoint, rng=0
    )
    assert result.nfev == 60 and result.fun < branin.minimum + 1, result
    assert load(checkpoint).fun == result.fun

optimizer = Optimizer(branin.bounds, rng=0)
points = optimizer.ask(8)
optimizer.tell(points, [branin(x) for x in points])
assert optimizer.result().nfev == 8

search = SurrogateSearchCV(SVC(), {"C": loguniform(0.01, 100)}, n_iter=8, cv=3, random_state=0)
assert search.fit(*load_iris(return_X_y=True)).best_score_ > 0.9

with tempfile.TemporaryDirectory() as folder:
    script = Path(sys.executable).with_name("skopt-async")
    for words in ("init", "run study.toml", "report study.toml -o page.html"):
        subprocess.run([script, *words.split()], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    status = [sys.executable, "-I", "-m", "skopt_async", "status", "study.toml", "--json"]
    assert json.loads(subprocess.check_output(status, cwd=folder))["fun"] < 0.1
    assert "<style>" in Path(folder, "page.html").read_text(encoding="utf-8")

assert skopt_async.plots.plot_convergence(result).lines
trade = minimize(lambda x: (x[0], -x[0]), [(0, 1)], n_objectives=2, method="random", maxfev=3)
needs_extra = {
    "plot": lambda: skopt_async.plots.plot_convergence(trade),
    "mpi": lambda: minimize(branin, branin.bounds, workers="mpi"),
}
for extra, call in needs_extra.items():
    try:
        call()
    except ImportError as error:
        assert f"[{extra}]" in str(error), error
    else:
        raise AssertionError(f"The extra {extra} is installed.")

print(f"skopt_async {skopt_async.__version__} works on Python {sys.version.split()[0]}.")
