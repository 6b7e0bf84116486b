"""Time the commands that read a whole checkpoint, each as a new process.

python examples/benchmarks/command_line.py [--evaluations 5000]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from skopt_async import Optimizer

NAMES = [f"v{index}" for index in range(10)]


def make_study(folder: Path, evaluations: int) -> None:
    """Write a study, and a checkpoint with so many results and one pending point."""
    variables = "".join(f"{name} = {{ low = 0, high = 1 }}\n" for name in NAMES)
    (folder / "study.toml").write_text(f"[variables]\n{variables}")
    space, checkpoint = dict.fromkeys(NAMES, (0.0, 1.0)), folder / "study.jsonl"
    with Optimizer(space, method="random", checkpoint=checkpoint, rng=0) as optimizer:
        points = optimizer.ask(evaluations + 1)[:-1]
        optimizer.tell(points, [sum((v - 0.3) ** 2 for v in x.values()) for x in points])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--evaluations", type=int, default=5000)
    count = parser.parse_args().evaluations
    with tempfile.TemporaryDirectory() as folder:
        make_study(Path(folder), count)
        for name, *rest in (["status"], ["tell", str(count), "1.5"], ["report", "-o", "page.html"]):
            command = [sys.executable, "-m", "skopt_async", name, "study.toml", *rest]
            began = time.perf_counter()
            subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
            print(f"{name}: {time.perf_counter() - began:.2f} s")


if __name__ == "__main__":
    main()
