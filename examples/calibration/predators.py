"""A small simulator: Lotka and Volterra's equations for hares and lynxes, over twenty years.

It reads predators.in, and writes both populations to predators.out, a line for each year. Like
many real ones it prints six digits, and refuses some of its inputs.
"""

import math
import sys
from pathlib import Path

YEARS, STEPS_PER_YEAR = 20, 100

pairs = (line.split("=") for line in Path("predators.in").read_text().splitlines())
given = {name.strip(): float(value) for name, value in pairs}
hares, lynxes, step, lines = given["hares"], given["lynxes"], 1 / STEPS_PER_YEAR, []
for _ in range(YEARS + 1):
    lines.append(f"{hares:.6g} {lynxes:.6g}\n")
    for _ in range(STEPS_PER_YEAR):  # the leapfrog method, in the logarithms
        hares *= math.exp(step / 2 * (given["births"] - given["predation"] * lynxes))
        lynxes *= math.exp(step * (given["feeding"] * hares - given["deaths"]))
        hares *= math.exp(step / 2 * (given["births"] - given["predation"] * lynxes))
        if max(hares, lynxes) > 500:
            sys.exit("error: a population is out of range")
Path("predators.out").write_text("".join(lines))
