"""What the rest of the package asks of the cheap constraints, whether or not there are any."""

from functools import cached_property

import numpy as np

from skopt_async.space._constraints.listing import list_points
from skopt_async.space._constraints.region import Region
from skopt_async.space._constraints.sampler import LONG_LIST, Sampler
from skopt_async.space._constraints.slacks import Constraints, Undefined

PROBES = 100  # points at which constraint functions are first tried


class FeasibleSet:
    """The points that meet the cheap constraints. Making it raises ValueError if it finds none.

    numpy's warnings are silenced here, since constraints are tried where they may be undefined.
    """

    def __init__(self, constraints: Constraints) -> None:
        self.constraints = constraints
        self.encoding = constraints.encoding
        with np.errstate(all="ignore"):
            self._sampler = self._find_region(constraints)
        self._region = None if self._sampler is None else self._sampler.region
        self.constrained = self._region is not None

    def allows(self, encoded: np.ndarray) -> bool:
        """Say whether an encoded point meets the constraints."""
        with np.errstate(all="ignore"):
            return self._region is None or bool(self._region.constraints.allow(encoded[None])[0])

    def contains(self, encoded: np.ndarray) -> bool:
        """As `allows`, but with no tolerance for an inequality."""
        if self._region is None:
            return True
        constraints = self._region.constraints
        with np.errstate(all="ignore"):
            inside = (constraints.slacks(encoded[None]) >= 0) | constraints.equal
        return bool(inside.all()) and self.allows(encoded)

    @cached_property
    def all_points(self) -> np.ndarray | None:
        """Every feasible encoded point, or None if there are too many to look through."""
        constraints = None if self._region is None else self._region.constraints
        with np.errstate(all="ignore"):
            return list_points(self.encoding, constraints, LONG_LIST)

    def repair(self, U: np.ndarray, anchor: np.ndarray | None = None) -> np.ndarray:
        """See `Space.repair`."""
        with np.errstate(all="ignore"):
            U = self.encoding.snap(U)
            return U if self._region is None else self._region.repair(U, anchor)

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """See `Space.sample`."""
        if self._sampler is None:
            return self.encoding.snap(rng.random((n, self.encoding.dim)))
        with np.errstate(all="ignore"):
            return self._sampler.sample(n, rng)

    def slack(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the inequalities (>= 0) and the equalities at a unit point, fit for a solver.

        Each is scaled so that its gradient is about 1 long, and is -1 where its function is
        undefined. Integers are interpolated between their first and last coordinates, which
        `snap` gives for 0 and 1. Pass the solver's answer through `repair`.
        """
        if (region := self._region) is None:
            return np.empty(0), np.empty(0)
        with np.errstate(all="ignore"):
            slacks = region.slack(u)
        return slacks[~region.constraints.equal], slacks[region.constraints.equal]

    def slack_jacobian(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the derivatives of `slack`, of shapes (m, dim) and (k, dim).

        They are exact where linear, and otherwise finite differences. A choice's column is 0.
        """
        if (region := self._region) is None:
            return np.empty((0, len(u))), np.empty((0, len(u)))
        with np.errstate(all="ignore"):
            jacobian = region.jacobian(u)
        return jacobian[~region.constraints.equal], jacobian[region.constraints.equal]

    def _find_region(self, constraints: Constraints) -> Sampler | None:
        if not (constraints.n_linear or constraints.functions):
            return None
        encoding, rng = self.encoding, np.random.default_rng(0)
        probes = encoding.from_unit(encoding.snap(rng.random((PROBES, encoding.dim))))
        try:
            constraints.measure(probes)
        except Undefined:  # perhaps a function is defined only where the linear constraints hold
            if not constraints.n_linear:
                raise
            functions, constraints.functions = constraints.functions, []
            constraints.measure(probes)
            probes = encoding.from_unit(Sampler(Region(constraints)).sample(PROBES, rng))
            constraints.functions = functions
            constraints.measure(probes)
        return Sampler(Region(constraints)) if len(constraints.equal) else None
