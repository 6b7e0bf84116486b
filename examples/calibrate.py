"""Calibrate an external program through Command, with a timeout and a checkpoint.

    python calibrate.py work        # keeps the checkpoint and the failed runs in work/

Stop it at any time and give the same command again: it resumes. With no argument it works in a
temporary folder. The program is in calibration/, and could be written in any language.
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

from skopt_async import Command, Real, minimize

HERE = Path(__file__).resolve().parent / "calibration"


def calibrate(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    simulator = Command(
        [sys.executable, HERE / "spring.py"],
        inputs={"spring.in": HERE / "spring.in.template"},
        output="spring.out",
        parse=r"MISFIT = (\S+)",
        workdir=folder / "runs",
    )
    result = minimize(
        simulator,
        {"stiffness": Real(1, 9), "damping": Real(0.01, 10, log=True)},
        maxfev=60,
        workers=4,
        timeout=3,
        checkpoint=folder / "calibration.jsonl",
        rng=0,
    )
    print(dict(Counter(str(evaluation.status) for evaluation in result.history)))
    print(
        "stiffness {stiffness:.3f} (truly 4.04), damping {damping:.3f} (truly 0.4)".format(
            **result.x
        )
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        calibrate(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
