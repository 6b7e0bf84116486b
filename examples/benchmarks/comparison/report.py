"""Scores, and the tables of them, as Markdown."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from comparison.results import Key, Result
from comparison.run import SOLVED, STAGES
from comparison.solvers import OURS, SOLVERS
from comparison.suites import SUITES

WORTHLESS = 1e2  # an error that earns no score
COLUMNS = [*(f"{stage:.0%} of the budget" for stage in STAGES), "Rugged functions"]


def score(errors: np.ndarray) -> float:
    """Give ten points for each power of ten below 100, up to 100 points, and take the mean."""
    return float(np.mean(10 * np.log10(WORTHLESS / errors.clip(SOLVED, WORTHLESS))))


class Entry(NamedTuple):
    """All runs of one solver on one suite."""

    columns: dict[str, np.ndarray]  # the score on each problem, for the COLUMNS that apply
    milliseconds: float

    @property
    def final(self) -> np.ndarray:
        """The score on each problem at the full budget."""
        return self.columns[COLUMNS[-2]]


Standings = dict[str, dict[str, Entry]]  # by suite, then solver


def _entry(suite: str, runs: dict[Key, Result]) -> Entry:
    members = SUITES[suite].members
    errors = np.array([[runs[k].errors for k in runs if k.problem == each] for each in members])
    stages = [np.array([*map(score, stage)]) for stage in errors.transpose(2, 0, 1)]
    columns = dict(zip(COLUMNS[-1 - len(stages) : -1], stages, strict=True))
    rugged = np.array([each in SUITES[suite].rugged for each in members])
    if rugged.any():
        columns[COLUMNS[-1]] = stages[-1][rugged]
    return Entry(columns, np.median([run.milliseconds for run in runs.values()]))


def gather(keys: Iterable[Key], results: dict[Key, Result]) -> Standings:
    """Group the runs. A solver enters a suite only with all of them, or scores would mislead."""
    groups = defaultdict(list)
    for key in keys:
        groups[key.suite, key.solver].append(key)
    standings: Standings = defaultdict(dict)
    for (suite, solver), group in groups.items():
        if all(key in results for key in group):
            standings[suite][solver] = _entry(suite, {key: results[key] for key in group})
    return dict(standings)


def best_rival(entries: dict[str, Entry], column: str = COLUMNS[-2]) -> str:
    """Name the other solver with the highest score."""
    rivals = (name for name in entries if name != OURS)
    return max(rivals, key=lambda name: entries[name].columns[column].mean())


def _table(title: str, header: list[str], rows: Iterable[list[str]]) -> str:
    body = [*rows]
    lines = [header, ["---", *["---:"] * (len(header) - 1)], *body]
    return f"{title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines) if body else ""


def _overview(title: str, figures: dict[str, dict[str, float]], bold: bool = False) -> str:
    """Set out one figure for each suite and solver. A dash is a run that is still missing."""
    solvers = [name for name in SOLVERS if any(name in row for row in figures.values())]

    def cell(suite: str, solver: str) -> str:
        row = figures[suite]
        if solver not in row:
            return "-" if SOLVERS[solver].suits(SUITES[suite]) else ""
        text = f"{row[solver]:.1f}"
        return f"**{text}**" if bold and row[solver] == max(row.values()) else text

    rows = ([SUITES[suite].title, *(cell(suite, name) for name in solvers)] for suite in figures)
    return _table(title, ["Problems", *(SOLVERS[name].title for name in solvers)], rows)


def _leads(entries: dict[str, Entry]) -> Iterator[str]:
    """Yield each column's lead. Runs of one problem are alike, so the problems are the sample."""
    for column in COLUMNS:
        if column not in entries[OURS].columns:
            yield ""
            continue
        rival = best_rival(entries, column)
        lead = entries[OURS].columns[column] - entries[rival].columns[column]
        error = lead.std(ddof=1) / np.sqrt(len(lead))
        yield f"{lead.mean():+.1f} ± {error:.1f} {SOLVERS[rival].title}"


def contests(standings: Standings) -> Standings:
    """Return the suites that have both the default method and another solver."""
    return {name: each for name, each in standings.items() if OURS in each and len(each) > 1}


def tables(standings: Standings) -> str:
    """Return the whole report."""
    scores = {s: {n: e.final.mean() for n, e in each.items()} for s, each in standings.items()}
    times = {s: {n: e.milliseconds for n, e in each.items()} for s, each in standings.items()}
    parts = [
        _overview("Score at the full budget", scores, bold=True),
        _table(
            f"Lead of {OURS} over the best other solver, with its standard error",
            ["Problems", *COLUMNS],
            ([SUITES[s].title, *_leads(entries)] for s, entries in contests(standings).items()),
        ),
        _overview("Processor milliseconds per evaluation, the objective's included", times),
    ]
    return "\n".join(filter(None, parts))
