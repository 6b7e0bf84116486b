"""The arguments that every front shares, and the one way in which they become a study.

Every MPI rank checks them, so what needs scipy or scikit-learn is imported only in `open_study`.
"""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from skopt_async._core.evaluation import Status
from skopt_async._core.fidelity import read_fidelities
from skopt_async._core.loss import SQUARES, Loss
from skopt_async._core.objectives import read_objectives
from skopt_async._search.budget import Budget, read_maxcost
from skopt_async._search.problem import Problem
from skopt_async._state.patience import Patience
from skopt_async._utils.checks import check_count
from skopt_async.space import Space
from skopt_async.space._space import encoding_of

if TYPE_CHECKING:
    from skopt_async._search.strategy import Strategy
    from skopt_async._state.record import Record
    from skopt_async._state.study import Study

DIFFERENCES = ("2-point", "3-point", "cs")  # scipy's ways to say that there is no derivative
LOSS_ROUNDING = 1e-9  # relative; another machine may sum in another order


@dataclass
class SearchArguments:
    """What a search needs, whoever runs its evaluations. They are as for `minimize`, but for these.

    Attributes
    ----------
    space : Space
    loss : Loss, optional
        With it the run is a fit, and every result must have residuals.
    fingerprint : mapping of str to str, optional
        Digests, by name, of what the results depend on. A checkpoint with others is refused.
    compared : tuple, optional
        What else the results depend on. A checkpoint with something else draws a warning.
    problem : Problem
        It is made from the others.
    """

    space: Space
    method: Any = "auto"
    jac: Any = None
    loss: Loss | None = None
    x0: Any = None
    y0: Any = None
    warm_start: Any = None
    maximize: Any = False
    n_objectives: Any = 1
    reference_point: Any = None
    fidelity: Any = None
    maxcost: Any = None
    maxfev: Any = None
    patience: Any = None
    min_gain: Any = 0
    noisy: Any = False
    batch_size: Any = None
    checkpoint: Any = None
    fingerprint: Mapping[str, str] | None = None
    compared: tuple[Any, ...] | None = None
    rng: Any = None
    problem: Problem = field(init=False)

    def __post_init__(self) -> None:
        fidelities = read_fidelities(self.fidelity)
        self.maxcost = read_maxcost(self.maxcost, fidelities)
        objectives = read_objectives(
            self.n_objectives, self.maximize, self.reference_point, fidelities
        )
        self.patience = Patience(self.patience, self.min_gain, objectives.count)
        self.problem = Problem(
            self.space,
            objectives,
            loss=self.loss or SQUARES,
            only_residuals=self.loss is not None,
            jac=_has_derivative(self.jac),
            noisy=self.noisy,
            until_converged=self.patience.is_auto,
        )
        if self.maxfev is not None:
            self.maxfev = check_count("maxfev", self.maxfev)
        if self.batch_size is not None:
            self.batch_size = check_count("batch_size", self.batch_size)

    @classmethod
    def take(cls, space: Space, keywords: dict[str, Any]) -> "SearchArguments":
        """Make them of those `keywords` that belong here, and leave the others in the dict."""
        own = [each.name for each in fields(cls) if each.name in keywords]
        return cls(space, **{name: keywords.pop(name) for name in own})

    def open_study(self, n_workers: int = 1) -> "Study":
        """Start a study or resume the checkpoint's, take in the known results, and queue `x0`."""
        from skopt_async._api.method import read_method, read_seed
        from skopt_async._api.start import Start
        from skopt_async._state.checkpoint.file import Checkpoint
        from skopt_async._state.resume import cancel_forbidden, resume

        # All that can be checked is checked before a file is made.
        start = Start(self.problem, self.warm_start, self.x0, self.y0)
        method = read_method(self.method, self.problem.features)
        seed = read_seed(self.rng)
        with contextlib.ExitStack() as cleanup:
            file = None
            if self.checkpoint is not None:
                file = Checkpoint(
                    self.checkpoint,
                    encoding_of(self.space),
                    self.compared,
                    self.fingerprint,
                    self.problem.objectives,
                )
                cleanup.callback(file.close)
                _check_stored(file.records, self.problem, file.path)
                if file.seed is not None and not isinstance(self.rng, Integral):
                    seed = file.seed
            records = file.records if file else []
            study = resume(lambda: self._new_strategy(method, seed, n_workers), records)
            cleanup.callback(study.close)
            study.seed = seed
            if file is not None:
                study.write_to(file, self.problem.noisy)
                cancel_forbidden(study)
            start.apply(study)
            cleanup.pop_all()
        return study

    def _new_strategy(self, method: "Strategy", seed: int, n_workers: int) -> "Strategy":
        from skopt_async._api.method import seeded
        from skopt_async._search.store import TrialStore
        from skopt_async._search.strategy import fit_to

        budget = Budget(self.maxfev, self.maxcost, self.problem.fidelities)
        trials = TrialStore(self.problem, budget)
        return fit_to(seeded(method, seed), trials, self.maxfev, n_workers, self.batch_size)


def _has_derivative(jac: Any) -> bool:
    """Check the argument ``jac``."""
    if isinstance(jac, str):
        if jac not in DIFFERENCES:
            raise ValueError(f"jac must be a function, True or one of {DIFFERENCES}; got {jac!r}.")
        return False
    if not (jac is None or callable(jac) or isinstance(jac, bool | np.bool_)):
        raise TypeError(
            f"jac must be True, a function that gives the gradient, or None; got {jac!r}."
        )
    return callable(jac) or bool(jac)


def _check_stored(records: "Sequence[Record]", problem: Problem, path: Path) -> None:
    """Refuse stored values that are not this problem's loss of their residuals."""
    for outcome in (record.outcome for record in records):
        if outcome.residuals is not None:
            difference = abs(problem.loss.value(outcome.residuals) - outcome.fun)
            if difference > LOSS_ROUNDING * abs(outcome.fun):
                raise ValueError(
                    f"The checkpoint {path} is of a run with another loss or f_scale. Give the "
                    "same to least_squares; or another checkpoint, with this one as warm_start."
                )
        elif problem.only_residuals and outcome.status == Status.COMPLETED:
            raise ValueError(
                "The checkpoint has results without residuals, which a least-squares fit cannot "
                "use. Give another checkpoint."
            )
