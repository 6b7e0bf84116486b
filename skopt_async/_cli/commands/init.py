"""Write a study to start from."""

import json
import sys
from pathlib import Path

from skopt_async._cli.terminal import SUCCESS

STUDY = r"""# A study for skopt-async. Paths are relative to this file.
#   skopt-async check NAME     try one evaluation
#   skopt-async run NAME       run; the same again resumes

# Settings come before the first [table].
maxfev = 30                # evaluations in all; raise it to go on
workers = 1                # evaluations at once, or "mpi" under mpiexec
# timeout = 3600           # seconds for one evaluation
# maximize = true
# noisy = true
# rng = 0                  # the seed
# x0 = { depth = 5, rate = 0.1 }   # a guess; with one, low and high may be left out
# constraints = ["depth + 2 * rate <= 8"]
# warm_start = "earlier.jsonl"

[variables]
depth = { low = 1, high = 9 }
rate = { low = 1e-4, high = 1, log = true }
# layers = { low = 1, high = 6, type = "integer" }
# scheme = { choices = ["upwind", "central"] }
# blend = { low = 0, high = 1, step = 0.05, when = { scheme = "central" } }

# Each evaluation runs the program in a new folder, with every {name} filled in.
# Its value is the last number that the program prints.
[command]
# Put your program here, as in args = ["./model", "{depth}", "{rate:.6f}"]
args = [PYTHON, "-c", "print(({depth} - 3) ** 2 + ({rate} - 0.1) ** 2)"]
# inputs = { "model.in" = "model.in.template" }   # files to fill in
# output = "result.txt"    # read this file, and not what is printed
# parse = 'cost = (\S+)'   # where the value is, if it is not the last number
# workdir = "runs"         # where the folders are made
# keep = "all"             # by default only those of failures stay

# To fit measurements: minimize the squares of the output's column minus this file's.
# [observed]
# file = "gauge.csv"
# column = "flow"          # a title, or a position from 1

# Other numbers of the output that must stay in a range. This needs parse above.
# [limits]
# stress = { parse = 'stress = (\S+)', high = 250 }
"""


def main(study: Path) -> int:
    python = json.dumps(sys.executable, ensure_ascii=False)
    try:
        with open(study, "x", encoding="utf-8", errors="replace") as file:
            file.write(STUDY.replace("PYTHON", python).replace("NAME", study.name))
    except FileExistsError:
        raise ValueError(f"{study} exists, and was left as it is. Give another name.") from None
    print(f"Wrote {study}. Edit it, or try it as it is: skopt-async check {study}")
    return SUCCESS
