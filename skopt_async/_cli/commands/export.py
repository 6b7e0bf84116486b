"""Write the evaluations as CSV, for a spreadsheet or for ``warm_start``."""

import csv
import io
import math
import sys
from pathlib import Path
from typing import Any

import numpy as np

from skopt_async._api.tables.files import as_text
from skopt_async._cli.results import locate, read_results
from skopt_async._cli.study.fingerprint import fingerprint_of
from skopt_async._cli.terminal import SUCCESS, one_line


def main(file: Path) -> int:
    checkpoint, study_file = locate(file)
    study, _ = read_results(checkpoint, study_file)
    columns = study.history.to_dict()
    columns["error"] = [one_line(record.outcome.at_length) for record in study.finished]
    if checkpoint.exists():  # so that warm_start can tell if they still hold
        fingerprint = fingerprint_of(checkpoint)
        columns["info"] = [each | fingerprint for each in columns["info"]]
    for name in ("info", "reports"):
        columns[name] = [each or None for each in columns[name]]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="")
    writer = csv.writer(sys.stdout)
    for row in (columns, *zip(*columns.values(), strict=True)):
        writer.writerow(map(_cell, row))
    return SUCCESS


def _cell(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, float) and math.isnan(value):
        return None
    return value if isinstance(value, int | float | None) else as_text(str(value))
