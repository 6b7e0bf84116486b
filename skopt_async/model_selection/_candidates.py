"""Read `param_distributions` as bounds, and points as parameters."""

import contextlib
import copy
import math
import reprlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from skopt_async._utils.checks import is_number
from skopt_async._utils.digest import digest
from skopt_async._utils.warn import warn
from skopt_async.space import Categorical, Integer, Real, Space
from skopt_async.space._bounds import read_bounds
from skopt_async.space._distributions import EDGE, read_distribution
from skopt_async.space._space import encoding_of
from skopt_async.space._transforms import Choice, transform_of
from skopt_async.space._variables import Variable, is_open

SELECTOR = "(alternative)"  # no parameter can have this name
DRAWS = 2048  # that stand for a distribution known only by `rvs`: resolution against time
MAX_UNORDERED = 100  # a model learns nothing of more choices than this, and each slows it

Meaning = tuple[str, Sequence[Any] | None]  # a parameter's name, and the values of its index


class Candidates:
    """The space of a search. A list becomes an index, so that its objects travel only once.

    Attributes
    ----------
    bounds : dict
        `SELECTOR`, which picks a dict of the list, and the variables of every dict, each on the
        condition that its dict is picked.
    space : Space
    """

    def __init__(self, param_distributions: Any) -> None:
        given = param_distributions
        spaces = [given] if isinstance(given, Mapping) else given
        if not isinstance(spaces, list | tuple) or not all(isinstance(s, Mapping) for s in spaces):
            raise TypeError(
                f"param_distributions must be a dict or a list of dicts; got {reprlib.repr(given)}."
            )
        if not spaces:
            raise ValueError("param_distributions is an empty list; give at least one dict.")
        self.bounds: dict[str, Variable] = {SELECTOR: Categorical(range(len(spaces)))}
        self._meanings: dict[str, Meaning] = {}
        self._conditions: dict[str, dict[str, list[Any]]] = {}  # the user's own, in indices
        for index, space in enumerate(spaces):
            self._add(space, index if len(spaces) > 1 else None)
        self.space = Space(self.bounds)

    def params(self, x: Mapping[str, Any]) -> dict[str, Any]:
        """Return the parameters that a point stands for."""
        meanings = ((x[label], *each) for label, each in self._meanings.items() if label in x)
        return {name: at if values is None else values[at] for at, name, values in meanings}

    def examples(self) -> list[dict[str, Any]]:
        """Return a few candidates, among which every parameter occurs."""
        encoding, points = encoding_of(self.space), {}
        for needs in encoding.conditions.needs().values():
            encoded = encoding.low.copy()
            encoded[list(needs)] = [min(numbers) for numbers in needs.values()]
            points[encoded.tobytes()] = encoded
        return [self.params(encoding.point(each)) for each in points.values()]

    def digest(self) -> str:
        """Hash the conditions, and what the indices stand for. A checkpoint compares the rest."""
        return digest((self._meanings, self._conditions) if self._conditions else self._meanings)

    def _add(self, space: Mapping[Any, Any], index: int | None) -> None:
        labels = {name: name if index is None else f"{index}:{name}" for name in space}
        for name in sorted(space, key=str):
            with _naming(name):
                self.bounds[labels[name]], values = _read(name, space[name])
            self._meanings[labels[name]] = name, values
        for name, label in labels.items():
            when = {}
            for parent, listed in (getattr(space[name], "when", None) or {}).items():
                with _naming(name):
                    if parent not in labels:
                        raise ValueError(f"when names {parent!r}, which is not in the same dict.")
                    if values := self._meanings[labels[parent]][1]:
                        listed = [int(Choice(values).number(each)) for each in listed]
                when[labels[parent]] = listed
                self._conditions[label] = when
            self.bounds[label] = variable = copy.copy(self.bounds[label])
            variable.when = when if index is None else {SELECTOR: [index]} | when


@contextlib.contextmanager
def _naming(name: Any) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise type(error)(f"param_distributions[{name!r}]: {error}") from None


def _read(name: Any, given: Any) -> tuple[Variable, Sequence[Any] | None]:
    """Return a variable and, if it is an index, the values that it picks from."""
    if not isinstance(name, str):
        raise TypeError("A parameter's name must be a string.")
    if isinstance(given, Categorical):
        return Categorical(range(len(given.choices))), given.choices
    if is_open(given):
        raise ValueError(
            f"{given} has an open bound, and this search has no start. Give finite bounds, or a "
            "distribution."
        )
    if isinstance(given, Variable):
        return given, None
    if isinstance(given, range) and given:
        return read_bounds([given])[1][0], None
    if hasattr(given, "rvs"):
        return _read_distribution(given)
    listed = isinstance(given, Sequence) or bool(getattr(given, "ndim", 0))
    if isinstance(given, str | bytes) or not listed:
        raise TypeError(
            "Expected a list of choices, a distribution, Real, Integer or Categorical; "
            f"got {reprlib.repr(given)}. To fix a parameter, give a list of one value."
        )
    if not len(given):
        raise ValueError("The list is empty; give at least one value.")
    if isinstance(given, tuple) and len(given) == 2 and all(map(is_number, given)):
        warn(
            f"param_distributions[{name!r}] is {given}, which means just these two values. For "
            f"the range write Real{given} or Integer{given}; for the two values, {list(given)}."
        )
    return _index(list(given))


def _read_distribution(given: Any) -> tuple[Variable, Sequence[Any] | None]:
    if all(hasattr(given, method) for method in ("ppf", "cdf", "support")):
        with contextlib.suppress(ValueError):  # too wide for a table, or `rvs` will say why not
            variable = read_distribution(given)
            if isinstance(variable, Real):  # a draw is never at an end, where C=0 may be refused
                low, high = transform_of(variable).from_unit(np.array([EDGE, 1 - EDGE]))
                variable = Real(low, high, log=variable.log)
            return variable, None
    random_state = np.random.RandomState(0)  # the same for every search, so that one can resume
    return _index([given.rvs(random_state=random_state) for _ in range(DRAWS)])


def _index(values: list[Any]) -> tuple[Variable, Sequence[Any]]:
    values = list({_identity(value): value for value in values}.values())
    ordered = all(value is None or is_number(value) for value in values)
    if ordered:  # None mostly means no limit, as for max_depth
        values.sort(key=lambda value: math.inf if value is None else value)
    elif ordered := len(values) > MAX_UNORDERED:
        with contextlib.suppress(TypeError, ValueError):
            values = sorted(values)
    return (Integer(0, len(values) - 1) if ordered else Categorical(range(len(values)))), values


def _identity(value: Any) -> Any:
    """Tell repeats in a list, keeping 1, 1.0 and True apart."""
    if isinstance(value, str | int | float | np.generic):
        return type(value), value
    return digest(value) if isinstance(value, tuple | list | dict | np.ndarray) else id(value)
