"""Scores, and the tables of them, as Markdown."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from comparison.results import Key, Result
from comparison.run import SOLVED, STAGES
from comparison.solvers import OURS, SOLVERS
from comparison.suites import SUITES

WORTHLESS = 1e2  # an error that earns no score
DRAW = 1.01  # two errors within this ratio are equally good


def score(errors: np.ndarray) -> float:
    """Give ten points for each power of ten below 100, up to 100 points, and take the mean."""
    return float(np.mean(10 * np.log10(WORTHLESS / errors.clip(SOLVED, WORTHLESS))))


def wins(errors: np.ndarray, rival: np.ndarray) -> float:
    """Return the percentage of runs with the smaller error. A draw counts half."""
    errors, rival = errors.clip(min=SOLVED), rival.clip(min=SOLVED)
    return 50 * float(1 + np.mean(DRAW * errors < rival) - np.mean(DRAW * rival < errors))


class Entry(NamedTuple):
    """All runs of one solver on one suite."""

    errors: np.ndarray  # a row for each run, a column for each stage
    rugged: np.ndarray  # which rows are of rugged functions
    milliseconds: float

    @property
    def final(self) -> np.ndarray:
        """The error of each run at its end."""
        return self.errors[:, -1]

    def scores(self) -> list[float | None]:
        """Return the score at each stage, then the last on rugged functions; None if undefined."""
        stages: list[float | None] = [score(column) for column in self.errors.T]
        rugged = score(self.final[self.rugged]) if self.rugged.any() else None
        return [None] * (len(STAGES) - len(stages)) + stages + [rugged]


Standings = dict[str, dict[str, Entry]]  # by suite, then solver
Figures = dict[str, dict[str, float]]  # likewise
COLUMNS = [*(f"{stage:.0%}" for stage in STAGES), "Rugged"]


def gather(keys: Iterable[Key], results: dict[Key, Result]) -> Standings:
    """Group the runs. A solver enters a suite only with all of them, or scores would mislead."""
    groups = defaultdict(list)
    for key in keys:
        groups[key.suite, key.solver].append(key)
    standings: Standings = defaultdict(dict)
    for (suite, solver), group in groups.items():
        if all(key in results for key in group):
            errors, milliseconds = zip(*(results[key] for key in group), strict=True)
            rugged = np.array([key.problem in SUITES[suite].rugged for key in group])
            standings[suite][solver] = Entry(np.array(errors), rugged, np.median(milliseconds))
    return dict(standings)


def scored(standings: Standings) -> Standings:
    """Leave out the single problems, for which the error itself says more than a score."""
    return {name: entries for name, entries in standings.items() if len(SUITES[name].members) > 1}


def _table(title: str, header: list[str], rows: Iterable[list[str]]) -> str:
    body = [*rows]
    lines = [header, ["---", *["---:"] * (len(header) - 1)], *body]
    return f"{title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines) if body else ""


def _overview(title: str, figures: Figures, form: str, best: Callable | None) -> str:
    """Set out one figure for each suite and solver, with the best of each row in bold."""
    solvers = [name for name in SOLVERS if any(name in row for row in figures.values())]

    def cell(suite: str, solver: str) -> str:
        row = figures[suite]
        if solver not in row:
            return "-" if SOLVERS[solver].suits(SUITES[suite]) else ""
        text = format(row[solver], form)
        return f"**{text}**" if best and text == format(best(row.values()), form) else text

    rows = ([f"`{suite}`", *(cell(suite, name) for name in solvers)] for suite in figures)
    return _table(title, ["Suite", *(SOLVERS[name].title for name in solvers)], rows)


def _against_best(entries: dict[str, Entry]) -> Iterator[str]:
    peers = {name: entry.scores() for name, entry in entries.items() if name != OURS}
    for column, own in enumerate(entries[OURS].scores()):
        if own is None:
            yield ""
        else:
            theirs, name = max((scores[column], name) for name, scores in peers.items())
            yield f"{own:.1f} / {theirs:.1f} {SOLVERS[name].title}"


def tables(standings: Standings) -> str:
    """Return the whole report."""
    suites = scored(standings)
    singles = {name: entries for name, entries in standings.items() if name not in suites}
    contests = {name: each for name, each in suites.items() if OURS in each and len(each) > 1}

    def figures(part: Standings, measure: Callable[[Entry], float]) -> Figures:
        return {s: {name: measure(entry) for name, entry in part[s].items()} for s in part}

    shares = {
        suite: {name: wins(each[OURS].final, each[name].final) for name in each if name != OURS}
        for suite, each in contests.items()
    }
    parts = [
        _overview(
            "Score at the full budget", figures(suites, lambda e: score(e.final)), ".1f", max
        ),
        _table(
            f"Score of {OURS} / of the best other solver, by the share of the budget spent",
            ["Suite", *COLUMNS],
            ([f"`{suite}`", *_against_best(entries)] for suite, entries in contests.items()),
        ),
        _overview(f"Percentage of runs that {OURS} wins", shares, ".0f", None),
        _overview("Median error", figures(singles, lambda e: np.median(e.final)), ".3g", min),
        _overview(
            "Processor milliseconds per evaluation, the objective's included",
            figures(standings, lambda e: e.milliseconds),
            ".1f",
            None,
        ),
    ]
    return "\n".join(filter(None, parts))
