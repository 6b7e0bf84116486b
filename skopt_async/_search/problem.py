"""The problem: all that a search is told before it starts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from skopt_async._core.derivatives import Reader
from skopt_async._core.fidelity import Fidelities
from skopt_async._core.loss import SQUARES, Loss
from skopt_async._core.objectives import ONE_OBJECTIVE, Objectives
from skopt_async._core.outcome import Outcome
from skopt_async.space import Space
from skopt_async.space._space import encoding_of

# What no method serves: an argument, the feature that it cannot go with, and why.
CONFLICTS = {
    ("f_target", "n_objectives"): "no one value ends the search for a front. Give reference_point "
    "for the worst values of interest, and stop with maxfev, patience or a callback.",
    ("pruner", "n_objectives"): "a report is one number, which cannot show that a point is off "
    "the front.",
    ("fidelity", "n_objectives"): "the search for a front does not choose fidelities. Fix one "
    "with args.",
    ("jac", "n_objectives"): "the search for a front uses no gradients.",
    ("callback", "n_objectives"): "the form (x, f, context) is called at each new minimum, and a "
    "front has none. Use callback(intermediate_result).",
    ("pruner", "fidelity"): "reports at different fidelities cannot be compared. Make the length "
    "of a run the fidelity, and leave pruner out.",
}


@dataclass(frozen=True, eq=False)
class Problem:
    """What is searched, what an evaluation gives, and what is wanted of it.

    Attributes
    ----------
    space : Space
    objectives : Objectives
        The directions and the fidelities, which a checkpoint and a history keep too.
    loss : Loss
        What makes a value of residuals.
    only_residuals : bool
        Whether every result must have residuals, as in a fit.
    jac : bool
        Whether a result may come with its derivative.
    noisy : bool
    until_converged : bool
        Whether the run ends once the answer has converged, and not when its budget is spent.
    first_radius : float or None
        For a search that starts from a good point: the length of its first steps in the unit cube,
        per root of the dimension.
    """

    space: Space
    objectives: Objectives = ONE_OBJECTIVE
    loss: Loss = SQUARES
    only_residuals: bool = False
    jac: bool = False
    noisy: bool = False
    until_converged: bool = False
    first_radius: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.noisy, bool | np.bool_):
            raise TypeError(f"noisy must be True or False; got {self.noisy!r}.")
        self.refuse_conflicts(fidelity=self.fidelities is not None, jac=self.jac)

    @property
    def fidelities(self) -> Fidelities | None:
        return self.objectives.fidelities

    @property
    def features(self) -> dict[str, str]:
        """What not every method can serve: by its key, how a message names it."""
        features = self.objectives.features
        encoding = encoding_of(self.space)
        if encoding.is_open.any():
            label = encoding.label(int(encoding.is_open.argmax()))
            features["open_bounds"] = f"the open bound of variable {label}"
        elif encoding.exceeds_box:
            features["open_bounds"] = "bounds so wide that the constraints are met only near x0"
        return features

    @property
    def can_converge(self) -> bool:
        """Whether single results can show that a point is a minimum."""
        return not (self.noisy or self.objectives.several or self.fidelities)

    @property
    def can_converge_early(self) -> bool:
        """Whether the run is likely to end itself, so that its budget is only a cap."""
        return self.until_converged and self.can_converge

    @cached_property
    def reader(self) -> Reader:
        """The part that reads results. It goes to the workers, which the space need not."""
        return Reader(
            self.space.names,
            len(self.space.variables),
            self.jac,
            self.loss,
            self.only_residuals,
            self.objectives.count,
        )

    def read_told(self, result: Any) -> Outcome:
        """Read a result that the user hands over, where text is a mistake and not a failure."""
        outcome = self.reader(result)
        if outcome.cause == "text":
            raise TypeError(f"{outcome.error} Convert it, or tell None for a failure.")
        return outcome

    def at_one_fidelity(self) -> "Problem":
        """Return the problem as a search sees it that keeps to one fidelity."""
        return replace(self, objectives=replace(self.objectives, fidelities=None))

    def refuse_conflicts(self, **given: bool) -> None:
        """Raise if one of the arguments that are marked as given cannot go with this problem."""
        features = self.objectives.features
        for (name, feature), reason in CONFLICTS.items():
            if given.get(name) and feature in features:
                raise ValueError(f"{name} cannot go with {features[feature]}: {reason}")
