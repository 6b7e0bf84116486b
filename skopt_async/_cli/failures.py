"""Count the failures of a run by what was stored of each."""

from dataclasses import dataclass

from skopt_async._cli.terminal import one_line
from skopt_async._core.outcome import Outcome
from skopt_async._state.record import Record
from skopt_async._state.study import Study
from skopt_async._utils.errors import abridged

MAX_GROUPS = 20  # that are listed; a message with a measured number in it makes a group each time
MAX_LABEL = 320  # characters


@dataclass
class Group:
    """Failures under one label, in the order that they ended."""

    label: str
    records: list[Record]


def label_of(outcome: Outcome) -> str:
    """Say in a short line why there is no value. It is empty if nothing says why."""
    return abridged(one_line(outcome.briefly), MAX_LABEL)


def group_failures(study: Study) -> tuple[list[Group], Group | None]:
    """Return the groups to list, the largest first, and one of all other failures if there are any.

    Every failure or timeout that counts is in one group, and no two groups have the same label.
    """
    alike: dict[str, list[Record]] = {}
    for record in study.finished:
        if record.counted and record.outcome.failed:
            alike.setdefault(record.outcome.briefly or record.outcome.status, []).append(record)
    groups = sorted(alike.values(), key=len, reverse=True)
    chosen = _choose(groups)
    listed: dict[str, Group] = {}
    for index in sorted(chosen):
        outcome = groups[index][0].outcome
        label = label_of(outcome) or str(outcome.status)
        if label in listed:  # They differ in what the label leaves out.
            label += f" (as in evaluation {groups[index][0].id})"
        listed[label] = Group(label, groups[index])
    others = [group for index, group in enumerate(groups) if index not in chosen]
    if not others:
        return [*listed.values()], None
    messages = "message" if len(others) == 1 else "different messages"
    label = f"Other failures, with {len(others)} {messages}; the export has each."
    return [*listed.values()], Group(label, [record for group in others for record in group])


def _choose(groups: list[list[Record]]) -> set[int]:
    """Pick the largest group of each cause first, lest the many messages of one hide another."""
    largest: dict[str | None, int] = {}
    for index, group in enumerate(groups):
        largest.setdefault(group[0].outcome.cause, index)
    in_order = dict.fromkeys([*largest.values(), *range(len(groups))])
    return set(list(in_order)[:MAX_GROUPS])
