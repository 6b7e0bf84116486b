"""Read cheap constraints in scipy's forms, and measure points against them.

Each finite side of a constraint becomes one *slack*: a number that must be at least 0 or, for
an equality, 0. The linear slacks come first. A slack is NaN where its function is undefined.
"""

import numbers
import reprlib
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from itertools import islice
from typing import Any

import cloudpickle
import numpy as np

from skopt_async.space._encoding import Encoding
from skopt_async.space._variables import Categorical

LINEAR_TOLERANCE = 0.99e-8  # of its scale; under the stated 1e-8, for sums in another order
NONLINEAR_TOLERANCE = 0.99e-6  # absolute, and less for a function whose values are small
EPS = np.finfo(float).eps
ROUNDING = 16 * EPS  # of the terms of a sum
MAX_SLACKS = 2000  # a repair's time grows with this
MAX_ROWS = 10**7  # of one constraint, those with no finite side included: 80 MB for each side
DICT_KEYS = {"type", "fun", "args", "jac"}
DIFFERENCE = 1e-7  # the step of a finite difference, in the cube


class Undefined(ValueError):
    """A constraint function gave no number at any of the points tried."""


class Constraints:
    """The slacks of a set of constraints. `measure` must be called before the rest.

    Attributes
    ----------
    matrix, offset : ndarray
        The linear slacks are ``matrix @ x + offset``.
    equal : ndarray of bool
        Which slacks are equalities.
    functions : list
        The nonlinear constraints.
    switches : bool
        Whether the matrix weighs a variable that has a condition, and so is linear only in parts.
    """

    def __init__(self, encoding: Encoding, constraints: Any) -> None:
        self.encoding = encoding
        self.functions: list[_Function] = []
        width = len(encoding.variables)
        tables = [np.empty((0, width + 2))]
        for label, entry in _labelled(constraints):
            if isinstance(entry, Mapping):
                self.functions.append(_from_dict(label, entry))
            elif not (hasattr(entry, "lb") and hasattr(entry, "ub")):
                raise TypeError(
                    f"{label} must be a LinearConstraint, a NonlinearConstraint or a dict such as "
                    f'{{"type": "ineq", "fun": g}} for g(x) >= 0; got {reprlib.repr(entry)}.'
                )
            elif hasattr(entry, "fun"):
                self.functions.append(_Function(label, entry.fun, (), entry.lb, entry.ub))
            else:  # a scipy.optimize.Bounds has no matrix
                matrix = _read_matrix(
                    label, entry.A if hasattr(entry, "A") else np.eye(width), width
                )
                index, sign, bound, equal = _sides(label, entry.lb, entry.ub, matrix.shape[0])
                _check_size(sum(map(len, tables)) + len(index))
                rows = _dense_rows(label, matrix, index)
                tables.append(np.c_[sign[:, None] * rows, -sign * bound, equal])
        table = np.vstack(tables)
        self.matrix, self.offset, self.equal = table[:, :-2], table[:, -2], table[:, -1] > 0
        self.n_linear = len(table)
        self.amounts = _choice_amounts(encoding, self.matrix)
        self.switches = bool(self.matrix[:, list(encoding.conditions.of)].any())

    def on(self, encoding: Encoding) -> "Constraints":
        """Return the same constraints in another box, in which they have yet to be measured."""
        moved = copy(self)
        moved.encoding = encoding
        return moved

    def measure(self, encoded: np.ndarray) -> None:
        """Learn from trial points how many values each function gives, and how large they are."""
        self.equal = linear = self.equal[: self.n_linear]
        for function in self.functions:
            function.measure(self.encoding.point(point) for point in encoded)
            self.equal = np.r_[self.equal, function.equal]
            _check_size(len(self.equal))
        weights, equal = np.abs(self.matrix), self.equal[self.n_linear :]
        scale = np.minimum(weights.max(axis=1), weights @ (self.encoding.high - self.encoding.low))
        self.spread = np.array([_spread(each) for each in self.slacks(encoded).T[self.n_linear :]])
        loose = NONLINEAR_TOLERANCE * np.minimum(self.spread, 1)
        self.tolerance = np.r_[LINEAR_TOLERANCE * scale, loose]
        # Points of our own making are held closer: an objective may be undefined just outside.
        close = np.minimum(np.where(equal, 1e-9, 1e-15) * self.spread, loose)
        self.aim = np.r_[1e-12 * scale * linear, close]

    def slacks(self, encoded: np.ndarray) -> np.ndarray:
        """Return the slacks of each point, shape (n, m)."""
        return np.hstack([self.linear_slacks(encoded), self.nonlinear_slacks(encoded)])

    def linear_slacks(self, encoded: np.ndarray) -> np.ndarray:
        """Return the linear slacks alone."""
        return self.weighed(encoded) @ self.matrix.T + self.offset

    def nonlinear_slacks(self, encoded: np.ndarray) -> np.ndarray:
        """Return the nonlinear slacks alone. Each call gets a point of its own."""
        columns = [each.slacks(map(self.encoding.point, encoded)) for each in self.functions]
        return np.hstack([np.empty((len(encoded), 0)), *columns])

    def rounding(self, encoded: np.ndarray) -> np.ndarray:
        """Return the error that floating point may leave in each linear slack."""
        return ROUNDING * (np.abs(self.weighed(encoded)) @ np.abs(self.matrix.T))

    def met(self, encoded: np.ndarray, slacks: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
        """Say which of the slacks hold, shape (n, m)."""
        excess = np.where(self.equal, np.abs(slacks), -slacks)
        excess[:, : self.n_linear] -= self.rounding(encoded)
        return excess <= tolerance

    def allow(self, encoded: np.ndarray) -> np.ndarray:
        """Say which points are feasible, shape (n,)."""
        return np.asarray(self.met(encoded, self.slacks(encoded), self.tolerance).all(axis=1))

    def gradients(self, encoded: np.ndarray, slacks: np.ndarray) -> np.ndarray:
        """Differentiate the nonlinear `slacks` by each variable, shape (n, m, variables).

        A function is only ever given valid points, so an integer moves by a whole step.
        """
        encoding = self.encoding
        result = np.zeros((*slacks.shape, encoded.shape[1]))
        if not self.functions:
            return result
        slopes = encoding.slopes(encoded)
        steps = np.maximum(DIFFERENCE * slopes, 4 * np.abs(np.spacing(encoded)))
        steps = np.where(encoding.steps > 0, encoding.steps, steps)
        steps = np.where(encoded + steps <= encoding.high, steps, -steps)

        def quotients(which: np.ndarray, index: np.ndarray, side: int) -> np.ndarray:
            moved, diagonal = encoded[which], (np.arange(len(which)), index)
            moved[diagonal] += side * steps[which, index]
            moved = encoding.nearest(moved)
            run = moved[diagonal] - encoded[which, index]
            return (self.nonlinear_slacks(moved) - slacks[which]) / run[:, None]

        which, index = np.nonzero(slopes)
        result[which, :, index] = ahead = quotients(which, index, 1)
        # Look behind too where the function is undefined ahead, or a step is too long to trust.
        lost = (np.isnan(ahead) & np.isfinite(slacks[which])).any(axis=1)
        if (again := lost | (encoding.steps[index] > 0)).any():
            both = np.stack([ahead[again], quotients(which[again], index[again], -1)])
            result[which[again], :, index[again]] = np.nansum(both, 0) / (~np.isnan(both)).sum(0)
        return np.where(np.isfinite(result), result, 0.0)

    def weighed(self, encoded: np.ndarray) -> np.ndarray:
        """Put the number chosen in the place of a choice's index, and 0 for what is inactive."""
        weighed = encoded.copy() if self.amounts else encoded
        for index, amounts in self.amounts.items():
            weighed[:, index] = amounts[encoded[:, index].astype(int)]
        return weighed * self.encoding.conditions.active(encoded) if self.switches else weighed


class _Function:
    """A nonlinear constraint, ``lb <= fun(x, *args) <= ub``."""

    def __init__(self, label: str, fun: Callable[..., Any], args: Any, lb: Any, ub: Any) -> None:
        if not callable(fun):
            raise TypeError(f"{label}: fun must be callable; got {reprlib.repr(fun)}.")
        self.label, self.fun, self.args, self.lb, self.ub = label, fun, args, lb, ub

    def measure(self, points: Iterable[Any]) -> None:
        """Find the number of values, at the first point where there are any."""
        for point in points:
            try:
                returned = self.fun(point, *self.args)
            except Exception as error:
                self._excuse(error)
                last = error
                continue
            self.size = len(self._read(returned))
            self.index, self.sign, self.bound, self.equal = _sides(
                self.label, self.lb, self.ub, self.size
            )
            truth = np.asarray(returned).dtype == bool
            if truth and np.all(np.less_equal(self.lb, 0)):
                raise TypeError(
                    f"{self.label} returned {reprlib.repr(returned)}, and False would count as "
                    "feasible. Return a number: for a <= b, the difference b - a."
                )
            return
        raise Undefined(f"{self.label} raised at every point tried: {last!r}") from last

    def slacks(self, points: Iterable[Any]) -> np.ndarray:
        returns = []
        for point in points:
            try:
                returned = self.fun(point, *self.args)
            except Exception as error:
                self._excuse(error)
                returned = np.full(self.size, np.nan)
            if self.size > 1 or not isinstance(returned, float):
                returned = self._read(returned)
                if len(returned) != self.size:
                    raise ValueError(
                        f"{self.label} must return as many values at every point; "
                        f"got {self.size}, then {len(returned)}."
                    )
                returned = returned[0] if self.size == 1 else returned
            returns.append(returned)
        values = np.array(returns).reshape(len(returns), self.size)
        return self.sign * (values[:, self.index] - self.bound)

    def _excuse(self, error: Exception) -> None:
        """Let a point outside the function's domain be infeasible; anything else is a bug."""
        if not isinstance(error, ValueError | ArithmeticError):
            error.add_note(f"Raised by {self.label}, which is given points as the objective is.")
            raise error

    def _read(self, returned: Any) -> np.ndarray:
        try:
            values = np.array(returned).ravel()
            if values.dtype.kind == "c":  # as from a root of a negative number
                return np.where(values.imag == 0, values.real, np.nan)
            if values.dtype.kind in "biuf":
                return values.astype(float, copy=False)
            if values.dtype.kind == "O":
                return np.array([float(value) for value in values])
        except (TypeError, ValueError):
            pass
        raise TypeError(
            f"{self.label} must return a number or an array of them; got {reprlib.repr(returned)}."
        )

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(vars(self))  # constraints are mostly lambdas

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))


def list_constraints(constraints: Any) -> list[Any]:
    """Return one constraint, or any number of them, as a list."""
    if _is_single(constraints):
        return [] if constraints is None or constraints == {} else [constraints]
    entries = list(islice(constraints, MAX_SLACKS + 1))  # it may have no end
    _check_size(len(entries))
    return entries


def _is_single(constraints: Any) -> bool:
    return isinstance(constraints, Mapping | str) or not isinstance(constraints, Iterable)


def _labelled(constraints: Any) -> list[tuple[str, Any]]:
    label = "constraints" if _is_single(constraints) else "constraints[{}]"
    return [(label.format(i), entry) for i, entry in enumerate(list_constraints(constraints))]


def _check_size(count: int) -> None:
    if count > MAX_SLACKS:
        raise ValueError(
            f"constraints has {count} or more inequalities and equalities; "
            f"the limit is {MAX_SLACKS}."
        )


def _from_dict(label: str, entry: Mapping[str, Any]) -> _Function:
    kind = str(entry.get("type")).lower()
    if kind not in ("eq", "ineq") or "fun" not in entry or set(entry) - DICT_KEYS:
        raise ValueError(
            f'{label} needs "type" ("ineq" for fun(x) >= 0, or "eq") and "fun", and may have '
            f'"args" and "jac"; got {reprlib.repr(dict(entry))}.'
        )
    args = entry.get("args", ())
    args = tuple(args) if isinstance(args, tuple | list) else (args,)
    return _Function(label, entry["fun"], args, 0.0, 0.0 if kind == "eq" else np.inf)


def _read_matrix(label: str, matrix: Any, width: int) -> Any:
    """Check the shape of a matrix, and leave a sparse one sparse."""
    matrix = matrix if hasattr(matrix, "tocsr") else np.asarray(matrix)
    matrix = matrix.reshape((1, -1)) if matrix.ndim < 2 else matrix
    if matrix.ndim != 2 or matrix.shape[1] != width:
        raise ValueError(
            f"{label}: A must have one column for each of the {width} variables, in their order; "
            f"got shape {matrix.shape}."
        )
    return matrix


def _dense_rows(label: str, matrix: Any, index: np.ndarray) -> np.ndarray:
    rows = matrix.tocsr()[index].toarray() if hasattr(matrix, "tocsr") else matrix[index]
    if not np.isfinite(rows).all():
        raise ValueError(f"{label}: A must be finite; got {reprlib.repr(rows.tolist())}.")
    return np.asarray(rows, dtype=float)


def _sides(label: str, lb: Any, ub: Any, size: int) -> tuple[np.ndarray, ...]:
    """Return each slack's value index, sign and bound, and whether it is an equality."""
    if size > MAX_ROWS:
        _check_size(size)
    got = f"got lb={reprlib.repr(lb)}, ub={reprlib.repr(ub)}."
    try:
        lows, highs = (np.broadcast_to(np.reshape(end, -1), size).astype(float) for end in (lb, ub))
    except (TypeError, ValueError):
        raise ValueError(f"{label}: lb and ub must be 1 or {size} numbers each; {got}") from None
    if not np.all((lows <= highs) & (lows < np.inf) & (highs > -np.inf)):
        raise ValueError(
            f"{label} is infeasible: it needs lb <= ub, with -inf or inf for an open side; {got}"
        )
    below = np.flatnonzero(lows > -np.inf)
    above = np.flatnonzero((highs < np.inf) & (lows < highs))
    index = np.r_[below, above]
    sign = np.r_[np.ones(len(below)), -np.ones(len(above))]
    return index, sign, np.r_[lows[below], highs[above]], (lows == highs)[index]


def _choice_amounts(encoding: Encoding, matrix: np.ndarray) -> dict[int, np.ndarray]:
    """Return the values of each choice that a linear constraint weighs, by variable."""
    amounts = {}
    for index, variable in enumerate(encoding.variables):
        if isinstance(variable, Categorical) and matrix[:, index].any():
            if not all(isinstance(each, numbers.Real | np.bool_) for each in variable.choices):
                raise ValueError(
                    f"constraints: a linear one weighs variable {encoding.label(index)}, whose "
                    "choices are not numbers. Make its column 0, or use a NonlinearConstraint."
                )
            amounts[index] = np.array(variable.choices, dtype=float)
    return amounts


def _spread(slacks: np.ndarray) -> float:
    """Return the typical size of a slack."""
    sizes = np.abs(slacks[np.isfinite(slacks) & (slacks != 0)])
    return float(np.median(sizes)) if len(sizes) else 1.0
