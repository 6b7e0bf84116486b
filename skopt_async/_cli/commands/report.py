"""Write the page of a run, once or as the run goes on."""

import contextlib
import time
from pathlib import Path

from skopt_async._cli.report import write_report
from skopt_async._cli.results import locate
from skopt_async._cli.study.file import StudyFile
from skopt_async._cli.study.fingerprint import OBSERVED, fingerprint_of
from skopt_async._cli.terminal import SUCCESS, say

POLL_SECONDS = 1.0
REST = 3  # times as long as a page took, so that watching leaves most of a core to the run


def main(file: Path, page: Path, watch: bool) -> int:
    checkpoint, study = locate(file)
    _check_page(page)
    if not watch:
        if not checkpoint.exists():
            raise ValueError(f"{checkpoint} does not exist yet. Run {file} first.")
        _write(checkpoint, page, file.stem, study)
        return SUCCESS
    say(f"Writing {page} whenever {checkpoint} changes. Ctrl-C ends this.")
    written = None
    with contextlib.suppress(KeyboardInterrupt):
        while True:
            started = time.monotonic()
            with contextlib.suppress(FileNotFoundError):  # The run may not have begun.
                found = checkpoint.stat()
                if written != (state := (found.st_size, found.st_mtime_ns)):
                    _write(checkpoint, page, file.stem, study)
                    written = state
            time.sleep(max(POLL_SECONDS, REST * (time.monotonic() - started)))
    return SUCCESS


def _check_page(page: Path) -> None:
    if page.is_dir() or not page.parent.is_dir():
        raise ValueError(f"-o must name a file in a folder that exists; got {page}.")
    if page.exists() and page.suffix.lower() not in (".html", ".htm"):
        with open(page, "rb") as file:
            if file.read(1) not in b"<":
                raise ValueError(f"{page} exists and is not a page. Give -o a name with .html.")


def _write(checkpoint: Path, page: Path, title: str, study: StudyFile | None) -> None:
    observed = None
    if study and study.observed:
        if fingerprint_of(checkpoint).get(OBSERVED) in (None, study.observed.digest):
            observed = study.observed.values
        else:
            say(f"warning: the observed values have changed since {checkpoint}, and are left out.")
    write_report(checkpoint, page, title=title, observed=observed)
