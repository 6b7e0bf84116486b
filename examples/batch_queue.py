"""Ask in one invocation and tell in another, as with a batch queue or a laboratory.

The checkpoint is all the state there is::

    python batch_queue.py ask 4          # prints a line per job: id, depth, rate
    python batch_queue.py tell 0 1.25    # job 0 gave 1.25; tell nan for a job that failed
    python batch_queue.py best

With no arguments it plays those commands for a made-up experiment, in a temporary folder.
"""

import argparse
import math
import subprocess
import sys
import tempfile
from pathlib import Path

from skopt_async import Optimizer, Real, load

CHECKPOINT = "queue.jsonl"
SPACE = {"depth": Real(1, 9), "rate": Real(1e-4, 1, log=True)}


def open_optimizer() -> Optimizer:
    return Optimizer(SPACE, maxfev=40, n_workers=6, checkpoint=CHECKPOINT, rng=0)


def ask(count: int) -> None:
    with open_optimizer() as optimizer:
        before = len(optimizer.pending)
        optimizer.ask(count)
        for job in optimizer.pending[before:]:
            print(job.id, job.x["depth"], job.x["rate"])


def tell(words: list[str]) -> None:
    with open_optimizer() as optimizer:
        optimizer.tell(id=[int(id) for id in words[::2]], y=[float(y) for y in words[1::2]])


def demonstrate() -> None:
    with tempfile.TemporaryDirectory() as folder:

        def invoke(*words: object) -> str:
            command = [sys.executable, Path(__file__).resolve(), *map(str, words)]
            return subprocess.check_output(command, cwd=folder, text=True)

        for _ in range(2):
            results = []
            for id, depth, rate in map(str.split, invoke("ask", 6).splitlines()):
                results += [id, (float(depth) - 3) ** 2 + (math.log10(float(rate)) + 2) ** 2]
            invoke("tell", *results)
        print(load(Path(folder, CHECKPOINT)))


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
commands = parser.add_subparsers(dest="command")
commands.add_parser("ask").add_argument("count", type=int)
commands.add_parser("tell").add_argument("words", nargs=argparse.REMAINDER, help="id value ...")
commands.add_parser("best")
arguments = parser.parse_args()

if arguments.command == "ask":
    ask(arguments.count)
elif arguments.command == "tell":
    tell(arguments.words)
elif arguments.command == "best":
    print(load(CHECKPOINT))
else:
    demonstrate()
