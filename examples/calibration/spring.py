"""A stand-in for a simulator: it integrates a damped spring and compares it with measurements.

It reads spring.in and writes spring.out, with numbers as Fortran prints them. Like a real one, it
has its moods: it refuses very little damping, and never finishes with very much.
"""

import math
import sys
import time
from pathlib import Path

STEP = 0.001


def measured(t: float) -> float:
    """Return the exact motion for a stiffness of 4.04 and a damping of 0.4."""
    return math.exp(-0.2 * t) * (math.cos(2 * t) + 0.1 * math.sin(2 * t))


pairs = (line.split("=") for line in Path("spring.in").read_text().splitlines())
settings = {name.strip(): float(value) for name, value in pairs}
stiffness, damping = settings["stiffness"], settings["damping"]
if damping < 0.03:
    sys.exit("error: too little damping, the solution does not settle")
if damping > 3:
    time.sleep(3600)

position, velocity, squares = 1.0, 0.0, []
for step in range(1, 5001):
    velocity -= STEP * (stiffness * position + damping * velocity)
    position += STEP * velocity
    squares.append((position - measured(step * STEP)) ** 2)
misfit = f"{sum(squares) / len(squares):.8E}".replace("E", "D")
Path("spring.out").write_text(f"STEPS = {len(squares)}\nMISFIT = {misfit} m^2\n")
