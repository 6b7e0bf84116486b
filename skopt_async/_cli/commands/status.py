"""Say where a run stands."""

import json
from pathlib import Path
from typing import Any

from skopt_async._cli.failures import group_failures
from skopt_async._cli.results import locate, read_results
from skopt_async._cli.terminal import SUCCESS, show_answer
from skopt_async._core.ranking import max_violation
from skopt_async._state.checkpoint.values import to_json

MAX_IDS = 50  # of the pending evaluations that are listed


def main(file: Path, as_json: bool) -> int:
    study, answer = read_results(*locate(file))
    groups, others = group_failures(study)
    if others is not None:
        groups.append(others)
    status: dict[str, Any] = {
        "x": answer and answer[0].x,
        "fun": answer and answer[1],
        "maxcv": answer and max_violation(answer[0].violation),
        "nfev": study.nfev,
        "pending": len(study.pending),
        "failures": {group.label: len(group.records) for group in groups},
    }
    if study.objectives.several:
        status["pareto"] = [{"id": each.id, "x": each.x, "fun": each.fun} for each in study.pareto]
    if as_json:
        print(json.dumps(to_json(status)))
    else:
        _show(status, list(study.pending))
    return SUCCESS


def _show(status: dict[str, Any], pending: list[int]) -> None:
    ids = " ".join(map(str, pending[:MAX_IDS]))
    if len(pending) > MAX_IDS:
        ids += " ..."
    print(f"nfev = {status['nfev']}")
    print(f"pending = {len(pending)} (ids {ids})" if pending else "pending = 0")
    print(f"failures = {sum(status['failures'].values())}")
    for cause, count in status["failures"].items():
        print(f"  {count} x {cause}")
    if (x := status["x"]) is None:
        print("There is no answer yet.")
    else:
        show_answer(x, status["fun"], status["maxcv"], status.get("pareto"))
