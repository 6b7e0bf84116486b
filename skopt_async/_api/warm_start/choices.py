"""Tell which choice a table's cell stands for, when all that is left of it may be its text."""

import contextlib
import math
from difflib import get_close_matches
from typing import Any

import numpy as np

from skopt_async._api.tables.numbers import Numbers, readings
from skopt_async._api.tables.table import fold, is_missing
from skopt_async._utils.checks import is_number
from skopt_async.space._labels import is_anonymous, text_of
from skopt_async.space._transforms import Choice, Transform

SAME_NUMBER = 1e-6  # relative: single precision, or seven printed digits
LIKE_A_TYPO = 0.7  # the likeness to a choice from which a cell may be a misspelling of it
_WORDS = {
    None: ("", "none", "nan", "na", "n/a", "null", "<na>"),
    True: ("true",),
    False: ("false",),
}
_FLAGS = ("true", "false")  # any other word beside such choices may be one of them, translated


def read_value(transform: Transform, value: Any) -> float:
    """Encode an earlier value. True equals 1, but one does not stand for the other here."""
    number = transform.number(value)
    if isinstance(value, bool | np.bool_) != isinstance(transform.value(number), bool | np.bool_):
        raise ValueError(f"{value!r} is of another type")
    return number


class ChoiceReader:
    """Reads one column. `concerns` gathers what was settled on weak evidence."""

    def __init__(self, transform: Choice, numbers: Numbers, from_file: bool) -> None:
        self._transform, self._numbers, self._from_file = transform, numbers, from_file
        self._known: dict[str, int | None] = {}
        self.concerns: list[str] = []

    def index(self, cell: Any) -> int | None:
        """Return the index of a cell's choice, or None if it is not among them."""
        if not self._from_file:
            if is_missing(cell) and not isinstance(cell, str):
                cell = None
            with contextlib.suppress(ValueError):
                return int(read_value(self._transform, cell))
            if not (isinstance(cell, str) or is_number(cell)):
                return None
        if (text := str(cell)) not in self._known:
            self._known[text] = index = self._match(text)
            self._check(text, index)
        return self._known[text]

    def _check(self, text: str, index: int | None) -> None:
        choices = self._transform.choices
        if index is None:
            words = [each for each in choices if isinstance(each, str)]
            flags = any(isinstance(each, bool) for each in choices) and fold(text) not in _FLAGS
            if not text or flags or get_close_matches(text, words, cutoff=LIKE_A_TYPO):
                self.concerns.append(f"{text!r} is none of the choices, so it cannot be the answer")
            return
        choice = choices[index]
        retyped = isinstance(choice, str) and text != choice.strip()
        retyped |= isinstance(choice, bool) and bool(readings(text))
        if retyped or (is_anonymous(choice) and text != str(choice)):
            self.concerns.append(f"{text!r} was taken for the choice {choice!r}")

    def _match(self, text: str) -> int | None:
        choices, number = self._transform.choices, math.nan
        if readings(text):
            number = self._numbers.read(text)
        bare = "".join(text_of(text).split())
        # From strict to loose; the first that fits any choice decides.
        for fits in (
            lambda each: text == ("" if each is None else str(each).strip()),
            lambda each: is_number(each) and each == number,
            lambda each: is_number(each) and math.isclose(each, number, rel_tol=SAME_NUMBER),
            lambda each: isinstance(each, bool | None) and fold(text) in _WORDS[each],
            lambda each: isinstance(each, bool) and each == number,
            lambda each: not isinstance(each, str) and bare in _spellings(each),
            lambda each: isinstance(each, str) and fold(each) == fold(text),
        ):
            if found := [index for index, each in enumerate(choices) if fits(each)]:
                if len(found) > 1:
                    raise ValueError(
                        f"{text!r} could be any of the choices {[choices[i] for i in found]}. "
                        "Warm-start from the result or its checkpoint, or give the choices names"
                    )
                return found[0]
        return None


def _spellings(choice: Any) -> set[str]:
    texts = text_of(str(choice)), text_of(repr(choice)), str(getattr(choice, "__name__", choice))
    return {"".join(text.split()) for text in texts}
