"""The identity of a proposal, by which its result finds the step that made it."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np


class Proposal:
    """What one call of `Strategy.propose` has to say besides the unit point that it returns.

    It exists before the call, as ``trials_.proposal``, and so survives a user's strategy that
    wraps ours and returns a plain array. If the point is accepted, its trial keeps the notes.
    If it is refused, the proposal is dropped with its notes.

    Attributes
    ----------
    level : float or None
        The fidelity, as `Fidelities` has it.
    proposed_by : str or None
        The kind of step that chose the point, as `Evaluation` shows it.
    encoded : ndarray or None
        The exact point that is meant, where the trip through the cube could change its last digit.
    is_repaired : bool
        Whether that point is already as far inside the cheap constraints as it can be put.
    """

    def __init__(self, level: float | None = None, proposed_by: str | None = None) -> None:
        self.level = level
        self.proposed_by = proposed_by
        self.encoded: np.ndarray | None = None
        self.is_repaired = False
        self._notes: list[tuple[object, Any]] = []  # not a dict: a user's class may have no hash

    @property
    def has_notes(self) -> bool:
        return bool(self._notes)

    def attach(self, owner: object, note: Any) -> None:
        """Leave a note that `owner` will want when the result comes."""
        self.take(owner)
        self._notes.append((owner, note))

    def note(self, owner: object) -> Any:
        """Return the note of `owner`, or None if it left none."""
        return next((note for each, note in self._notes if each is owner), None)

    def take(self, owner: object) -> Any:
        """Remove and return a note, so that a finished trial keeps no step alive."""
        note = self.note(owner)
        self._notes = [each for each in self._notes if each[0] is not owner]
        return note


class Proposals:
    """The `current` proposal, and the accepted ones whose notes have yet to be read.

    They are kept by the trial's number, since a wrapper may pass on a copy of the trial.
    """

    def __init__(self) -> None:
        self.current = Proposal()
        self._accepted: dict[int, Proposal] = {}

    def keep(self, number: int, proposal: Proposal) -> None:
        """Keep the proposal of a trial for as long as it has notes."""
        if proposal.has_notes:
            self._accepted[number] = proposal

    def take_note(self, number: int, owner: object) -> Any:
        """Remove and return the note that `owner` left for a trial; None if there is none."""
        proposal = self._accepted.pop(number, Proposal())
        note = proposal.take(owner)
        self.keep(number, proposal)
        return note

    def notes(self, numbers: Iterable[int], owner: object) -> Iterator[Any]:
        """Yield the notes that `owner` left for these trials."""
        proposals = (self._accepted.get(number) for number in numbers)
        notes = (proposal.note(owner) for proposal in proposals if proposal)
        return (note for note in notes if note is not None)
