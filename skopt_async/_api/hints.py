"""Refuse an unknown keyword, and name our spelling if it is clear what was meant."""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

MIN_TYPO_LENGTH = 5  # in a shorter name, one other letter makes another word: xtol, atol

# What other optimizers call each of our keywords. Letter case and underscores do not count.
SYNONYMS = {
    "fun": "func f fn function objective objective_function obj_func target_function",
    "bounds": "dimensions space search_space search_spaces param_space pbounds domain limits "
    "parametrization configspace lb ub xl xu lower upper lower_bounds upper_bounds",
    "method": "algo algorithm sampler optimizer solver acq_func acquisition acquisition_function",
    "x0": "initial_point initial_guess x_init points_to_evaluate extra_points p0",
    "x_scale": "sigma0 rhobeg initial_step typical_x parscale",
    "y0": "y_init extra_vals evaluated_rewards",
    "maxfev": "n_calls n_trials max_trials num_trials max_evals n_evals num_evals max_evaluations "
    "n_evaluations budget maxfevals max_nfev nfev maxfun max_fun_evals max_calls num_samples "
    "n_iter n_iters n_iterations num_iterations iterations max_iter max_iters max_iterations "
    "total_trials",
    "maxtime": "time_limit time_budget time_budget_s walltime walltime_limit max_seconds "
    "max_runtime max_duration",
    "f_target": "target stopval loss_threshold target_value",
    "integrality": "int_var integer_variables integers",
    "constraints": "cons cheap_constraints space_constraint",
    "noisy": "noise noise_handler noise_handling stochastic",
    "workers": "n_workers num_workers max_workers n_jobs jobs n_procs n_processes processes "
    "n_threads num_threads n_cores n_cpus parallel parallelism max_concurrent_trials executor "
    "pool client",
    "batch_size": "batch batch_mode asynchronous",
    "timeout": "trial_timeout eval_timeout trial_walltime_limit",
    "retries": "max_retry max_retries n_retries retry max_failures",
    "on_error": "catch catch_eval_exceptions error_score raise_on_error ignore_errors",
    "pruner": "scheduler",
    "callback": "callbacks early_stop_fn",
    "checkpoint": "storage load_if_exists trials_save_file checkpoint_file checkpoint_path resume",
    "disp": "verbose verbosity verb_disp display progress progress_bar show_progress "
    "show_progress_bar",
    "rng": "seed random_state random_seed rstate",
    "maximize": "direction directions mode sense minimize greater_is_better",
    "patience": "n_iter_no_change early_stopping early_stopping_rounds no_progress_loss "
    "tolstagnation max_stagnation_trials",
    "min_gain": "min_delta min_improvement tolfun",
    "n_objectives": "n_obj nobj num_objectives n_objs objectives",
    "reference_point": "ref_point ref objective_thresholds",
    "fidelity": "fidelities multi_fidelity resource",
    "maxcost": "cost_budget total_cost",
    "warm_start": "initial_data previous_results",
}


def unknown_keyword(
    caller: str, name: str, own: Collection[str], others: Collection[str] = ()
) -> TypeError:
    """Return the error for `name`. The caller takes its `own` keywords, and tolerates `others`."""
    meant = meant_keyword(name, own, others)
    hint = f"Did you mean {meant!r}?" if meant else f"See help(skopt_async.{caller})."
    return TypeError(f"{caller}() got an unexpected keyword argument {name!r}. {hint}")


def meant_keyword(name: str, own: Collection[str], others: Collection[str] = ()) -> str | None:
    """Return the keyword of which `name` is a misspelling or a synonym, if that is clear."""
    meanings = {_plain(each): each for each in others}
    for ours, theirs in SYNONYMS.items():
        group = [ours, *theirs.split()]
        if taken := next((each for each in group if each in own), None):
            meanings |= dict.fromkeys(map(_plain, group), taken)
    meanings |= {_plain(each): each for each in own}
    plain = _plain(name)
    # A single word of another library is too like other words: sampler and samples.
    words = {each for theirs in SYNONYMS.values() for each in theirs.split() if "_" not in each}
    near = {
        meanings[each] for each in meanings.keys() - words.difference(own) if _is_typo(plain, each)
    }
    return meanings.get(plain) or (near.pop() if len(near) == 1 else None)


def hints_at_keywords(init: Function) -> Function:
    """Let a class's `__init__` refuse unknown keywords as `minimize` does."""
    own = list(inspect.signature(init).parameters)[1:]

    @functools.wraps(init)
    def checking(self: Any, *positional: Any, **keywords: Any) -> Any:
        for name in keywords:
            if name not in own:
                raise unknown_keyword(init.__qualname__.partition(".")[0], name, own)
        return init(self, *positional, **keywords)

    return cast(Function, checking)


def _plain(name: str) -> str:
    return name.lower().replace("_", "")


def _is_typo(typed: str, name: str) -> bool:
    """Say whether one letter after the first was added, dropped, changed, or swapped with the next.

    Another first letter mostly makes another word, as in x_target and f_target.
    """
    length = min(len(typed), len(name))
    start = next((i for i in range(length) if typed[i] != name[i]), length)
    if not start or length < MIN_TYPO_LENGTH:
        return False
    a, b = typed[start:], name[start:]
    return a[1:] in (b, b[1:]) or a == b[1:] or a == b[1::-1] + b[2:]
