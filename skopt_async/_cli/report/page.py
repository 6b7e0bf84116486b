"""Put the page together, and write it."""

import os
import secrets
import time
from importlib.resources import files
from pathlib import Path

import numpy as np

from skopt_async._cli.report.answer import answer, totals
from skopt_async._cli.report.failures import failures
from skopt_async._cli.report.markup import Markup, join, section, tag, warning
from skopt_async._cli.report.model import models
from skopt_async._cli.report.progress import convergence, fit, front, timeline
from skopt_async._cli.report.run import Run
from skopt_async._cli.report.table import table
from skopt_async._state.checkpoint.reading import check_path
from skopt_async._state.snapshot import NotBegun, read_study

HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
    "style-src 'unsafe-inline'; script-src 'unsafe-inline'\">"
    '<link rel="icon" href="data:,">'
)


def write_report(
    checkpoint: Path, page: Path, *, title: str, observed: np.ndarray | None = None
) -> None:
    """Write the report of a run, which may still be going, as one HTML file.

    Parameters
    ----------
    checkpoint : Path
        It is read once, and neither locked nor changed.
    page : Path
        It is replaced in one step, so a reader never sees half a page.
    title : str
    observed : ndarray of shape (n_residuals,), optional
        The values that were subtracted from the simulated ones to give the residuals.

    Raises
    ------
    ValueError
        If the checkpoint is damaged, `page` is the checkpoint, or `observed` has another length.
    OSError
        If the checkpoint cannot be read, or the page cannot be written.
    """
    checkpoint, page = check_path("The checkpoint", checkpoint), check_path("The page", page)
    try:
        run = Run(*read_study(checkpoint))
    except NotBegun:
        run = None
    if page.exists() and page.samefile(checkpoint):
        raise ValueError(f"The page would overwrite the checkpoint {page}. Give another name.")
    header = tag(
        "header",
        tag("h1", title, dir="auto"),
        tag("p", tag("bdi", checkpoint.name), time.strftime(", as of %Y-%m-%d %H:%M:%S %Z")),
        run and totals(run),
    )
    head = tag("head", HEAD, tag("title", title), tag("style", _asset("page.css")))
    body = tag("body", header, tag("main", _sections(run, observed)))
    _replace(page, f"<!doctype html>\n{tag('html', head, body, lang='en')}\n")


def _sections(run: Run | None, observed: np.ndarray | None) -> Markup:
    if run is None:
        return section("No answer yet", warning("No evaluation has finished yet."))
    parts = [front(run), fit(run, observed), convergence(run), timeline(run), *models(run)]
    parts.insert(len(parts) if run.best else 0, failures(run))  # first, if they are all there is
    evaluations = table(run)
    script = evaluations and tag("script", _asset("table.js"), type="module")
    return join([answer(run), *parts, evaluations, script])


def _asset(name: str) -> Markup:
    return Markup(files(__package__).joinpath(name).read_text(encoding="utf-8"))


def _replace(page: Path, text: str) -> None:
    target = page.resolve()  # a link stays a link
    draft = target.with_name(f".report-{secrets.token_hex(4)}.tmp")
    try:
        draft.write_text(text, encoding="utf-8")
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, f"Cannot write the page ({error.strerror})", str(page)) from None
    finally:
        if draft.exists():
            draft.unlink()
