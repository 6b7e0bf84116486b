"""The sampler, which is all that Optuna sees."""

import threading
import zlib
from typing import TYPE_CHECKING, Any

import numpy as np

from skopt_async._api.method import read_method, read_seed
from skopt_async._core.objectives import ONE_OBJECTIVE
from skopt_async._utils.checks import check_count
from skopt_async.integration._mirror import Mirror
from skopt_async.integration._trials import CLAIM, FIXED, Claim, Range
from skopt_async.space import Categorical

if TYPE_CHECKING:
    from optuna.samplers import BaseSampler
else:
    try:
        from optuna.samplers import BaseSampler
    except ImportError:
        BaseSampler = object

MAX_STUDIES = 16  # whose searches are kept; that of another is rebuilt from its trials


class OptunaSampler(BaseSampler):
    """A sampler that runs this package's search inside an Optuna study.

    It needs Optuna, which the ``optuna`` extra installs.

    Parameters
    ----------
    method : str or Strategy, default="auto"
        As for `skopt_async.minimize`.
    seed : int, optional
        Makes a study repeatable, if its trials run one at a time. Processes may share one.
    maxfev : int, optional
        How many trials the study will have in all, which Optuna does not tell a sampler. The
        search plans for it, and goes on past it. Without it, the default method searches a
        discrete space as if for 25 trials, then for 50, 100 and so on.

    Notes
    -----
    The space is inferred from the trials, and a variable is drawn at random the first time that
    it is asked for. A branch on one or two discrete variables becomes a condition, as with
    ``when=``. The variables of any other branch are searched as if they always existed. Where a
    range depends on other variables, the search sets the position within it. In these two cases
    a point of a discrete space may be tried twice.

    If you change a range, add or remove a variable, or fix one with ``PartialFixedSampler``, the
    trials that no longer fit are left out, and the search goes on from near the best. Failed and
    pruned trials, and those with an infinite value, mark places to avoid. Constraints are read from
    ``trial.set_constraint``, which came with Optuna 5. Once every point of a finite space has been
    tried, further trials repeat points at random.

    Examples
    --------
    >>> import optuna
    >>> from skopt_async.integration import OptunaSampler
    >>> study = optuna.create_study(sampler=OptunaSampler(seed=0))
    >>> study.optimize(lambda trial: (trial.suggest_float("x", -5, 5) - 2) ** 2, n_trials=20)
    >>> round(study.best_params["x"], 2)
    2.0
    """

    def __init__(
        self, method: Any = "auto", seed: int | None = None, maxfev: int | None = None
    ) -> None:
        if BaseSampler is object:
            raise ImportError('OptunaSampler needs Optuna: pip install "skopt_async[optuna]"')
        self._method = read_method(method, ONE_OBJECTIVE.features)
        self._seed = read_seed(None) if seed is None else check_count("seed", seed, least=0)
        self._maxfev = None if maxfev is None else check_count("maxfev", maxfev)
        # By the study's name: its search, and the number and start of the last trial served.
        self._mirrors: dict[str, tuple[Mirror, int, Any]] = {}
        self._lock = threading.Lock()

    def before_trial(self, study: Any, trial: Any) -> None:
        """Note the variables that a ``PartialFixedSampler`` overrides. Optuna calls this."""
        if fixed := getattr(study.sampler, "_fixed_params", None):
            study._storage.set_trial_system_attr(trial._trial_id, FIXED, list(fixed))

    def infer_relative_search_space(self, study: Any, trial: Any) -> dict[str, Any]:
        """Return the distributions that the study's trials have shown. Optuna calls this."""
        with self._lock:
            space = self._mirror(study, trial).space
        return {n: each.distribution for n, each in space.ranges.items() if n not in space.relative}

    def sample_relative(
        self, study: Any, trial: Any, search_space: dict[str, Any]
    ) -> dict[str, Any]:
        """Return the next point of the search. Optuna calls this."""

        def publish(claim: Claim) -> list[Any]:
            study._storage.set_trial_system_attr(trial._trial_id, CLAIM, claim)
            return _read_trials(study)

        with self._lock:
            values = self._mirror(study, trial).propose(trial.number, publish)
        return {
            name: values[name] if name in values else self._draw(trial, name, distribution)
            for name, distribution in search_space.items()
        }

    def sample_independent(
        self, study: Any, trial: Any, param_name: str, param_distribution: Any
    ) -> Any:
        """Return the value of a variable that is new, or has another range. Optuna calls this."""
        if (unit := trial.system_attrs.get(CLAIM, {}).get(param_name)) is None:
            return self._draw(trial, param_name, param_distribution)
        asked = Range.of(param_distribution)
        return asked.value(asked.from_unit(unit))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def _draw(self, trial: Any, name: str, distribution: Any) -> Any:
        """Draw a value at random; but begin a study at the centre, as the default method does."""
        asked = Range.of(distribution)
        rng = np.random.default_rng([self._seed, trial.number, zlib.crc32(name.encode())])
        central = trial.number == 0 and asked.kind is not Categorical
        return asked.value(asked.from_unit(0.5 if central else rng.random()))

    def _mirror(self, study: Any, trial: Any) -> Mirror:
        """Return the study's search, up to date."""
        trials = _read_trials(study)
        mirror, last, began = self._mirrors.pop(study.study_name, (None, 0, None))
        # Another study may have the same name.
        if mirror is None or last >= len(trials) or trials[last].datetime_start != began:
            maximize = [direction.name == "MAXIMIZE" for direction in study.directions]
            mirror = Mirror(self._method, self._seed, self._maxfev, maximize)
        mirror.update(trials, trial.number)
        self._mirrors[study.study_name] = mirror, trial.number, trials[trial.number].datetime_start
        if len(self._mirrors) > MAX_STUDIES:
            del self._mirrors[next(iter(self._mirrors))]
        return mirror


def _read_trials(study: Any) -> list[Any]:
    """Read the storage itself, since Hyperband hands a sampler a study of only one bracket."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)
