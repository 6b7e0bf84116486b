"""The commands, their arguments and their help."""

import argparse
import re
import textwrap
from pathlib import Path
from typing import Any, NoReturn

OVERVIEW = """\
Find the best inputs of a slow program, in few runs of it.

A study is a TOML file that names the variables, their ranges and the program:

  skopt-async init study.toml       write a commented one, to edit
  skopt-async check study.toml      try one evaluation
  skopt-async run study.toml        run it; the same again resumes
  skopt-async report study.toml -o report.html

With a batch queue or a laboratory, use ask and tell in place of run."""
STATUSES = """\
skopt-async COMMAND --help says more. The exit status is 0, or 1 if the run
found nothing feasible, or 2 for bad input."""

# For each command, its line in the overview and its own help.
HELP = {
    "init": """write a commented study that runs as it is

        Its comments show the usual keys. An existing file is never overwritten.""",
    "check": """run one evaluation, and show the filled inputs and the value read

        The point is x0, or else the middle of the ranges. Nothing is recorded.
        Do this before a long run: if the wrong number is read, set parse in
        [command]. The exit status is 1 if the evaluation fails.""",
    "run": """run a study, or resume it

        Every result goes at once to the checkpoint, which is the study's name
        with .jsonl. After Ctrl-C, a kill or a crash, the same command resumes.
        To go on after the end, raise maxfev; to start afresh, as after a change
        to the program, delete the checkpoint. With workers = "mpi":

          mpiexec -n 65 skopt-async run study.toml""",
    "ask": """print points for you to evaluate, a line of JSON each

        The study needs no [command]. A point is pending until you tell its result.

          $ skopt-async ask study.toml
          {"id": 3, "x": {"depth": 4.25, "scheme": "upwind"}}

        Nothing is printed once the space, patience or maxcost is used up.""",
    "tell": """record the result of a point from ask

        Many jobs may tell at once; each waits its turn. NaN is a failure.

          skopt-async tell study.toml 3 -1.5e-3
          skopt-async tell study.toml 4 --failed
          skopt-async tell study.toml 5 12.5 --violation -0.2 0.1

        Give a value for each objective; or, with [observed], the program's value
        for each row of that file, gaps included.""",
    "status": """show the best point, the counts and the failures by cause

        It works while the run is going, and changes nothing.""",
    "export": """print every evaluation as CSV

        A spreadsheet opens it, and warm_start in another study reads it back.

          skopt-async export study.toml > results.csv""",
    "report": """write one HTML page on what the run has found

        The page needs no network. Give the study, and not its checkpoint, to see
        the fit to the [observed] values.""",
}
_NEGATIVE = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation would stop working when another flag is added.
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(formatter_class=formatter, allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See {self.prog} --help.")


def parse_arguments(words: list[str]) -> dict[str, Any]:
    """Return the name of the command, under "command", and its arguments."""
    if words[:1] == ["tell"]:  # argparse takes -1e-3 for a flag, but not if a space comes first.
        words = [f" {word}" if _NEGATIVE.match(word) else word for word in words]
    return vars(_make_parser().parse_args(words))


def _make_parser() -> _Parser:
    parser = _Parser(prog="skopt-async", description=OVERVIEW, epilog=STATUSES)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    add = {}
    for name, text in HELP.items():
        line, _, rest = text.partition("\n")
        description = f"{line[0].upper()}{line[1:]}.\n{textwrap.dedent(rest)}"
        add[name] = commands.add_parser(name, help=line, description=description).add_argument
    study: dict[str, Any] = {"metavar": "STUDY", "type": Path}
    add["init"]("study", **study, nargs="?", default="study.toml", help="by default study.toml")
    for name in ("check", "run", "ask", "tell"):
        add[name]("study", **study, help="a TOML file, as from init")
    for name in ("status", "export", "report"):
        add[name]("file", metavar="FILE", type=Path, help="a study or a checkpoint")
    add["ask"]("-n", type=_count, default=1, help="how many points; by default 1")
    add["tell"]("id", metavar="ID", type=int, help="as ask printed it")
    add["tell"]("values", metavar="VALUE", nargs="*", default=[], help="the result")
    add["tell"]("--failed", action="store_true", help="the evaluation gave no result")
    add["tell"](
        "--violation",
        metavar="V",
        nargs="+",
        action="extend",
        default=[],
        help="by how much each expensive constraint is broken; at most 0 where it is met",
    )
    add["status"]("--json", dest="as_json", action="store_true", help="print one JSON object")
    add["report"]("-o", dest="page", type=Path, required=True, help="the file to write")
    add["report"]("--watch", action="store_true", help="rewrite it as results come, until Ctrl-C")
    return parser


def _count(word: str) -> int:
    if not word.isdecimal() or not int(word):
        raise argparse.ArgumentTypeError(f"must be a whole number from 1; got {word!r}")
    return int(word)
