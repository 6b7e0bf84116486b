"""How each solver is called. It takes a `Run`, and may return the point that it believes best."""

import itertools
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from comparison.fidelities import RUNGS
from comparison.run import Run
from comparison.suites import Suite
from skopt_async import Categorical, Fidelity, Integer, Optimizer, least_squares, minimize

OURS = "skopt_async"
FIRST_STEP = 0.2  # of the width of the box, for the solvers that need a step size


def ours(run: Run) -> np.ndarray | None:
    """Run the default method, with no option tuned."""
    problem = run.problem
    bounds: list[Any] = [tuple(ends) for ends in problem.bounds]
    for i in problem.integers:
        bounds[i] = Integer(*map(int, bounds[i]))
    for i in problem.choices:
        bounds[i] = Categorical(list(range(int(bounds[i][1]) + 1)))
    options = {"maxfev": run.budget, "noisy": problem.noise > 0, "rng": run.seed}
    if problem.residuals:
        return least_squares(run, bounds=problem.bounds.T, **options).x
    if problem.cost:
        fidelity = Fidelity(0.0, 1.0, problem.cost)
        return minimize(run, bounds, fidelity=fidelity, maxcost=run.budget, rng=run.seed).x
    if run.workers == 1:
        return minimize(run, bounds, n_objectives=problem.objectives, **options).x
    optimizer = Optimizer(bounds, n_workers=run.workers, **options)
    return run.drive(lambda: (optimizer.ask(),) * 2, optimizer.tell)


def in_stages(run: Run, share: float) -> None:
    """Spend a share of the budget at the lowest fidelity, and go on from its answer in full."""
    problem, first, x0 = run.problem, int(share * run.budget), None
    if first and problem.cost:
        count = round(first / problem.cost(0.0))
        x0 = minimize(run, problem.bounds, args=(0.0,), maxfev=count, rng=run.seed).x
    minimize(run, problem.bounds, x0=x0, maxfev=run.budget - first, rng=run.seed)


def on_the_sum(run: Run) -> None:
    """Run the default method on the sum of squares alone."""
    minimize(lambda x: np.sum(run(x) ** 2), run.problem.bounds, maxfev=run.budget, rng=run.seed)


def pysot(run: Run) -> None:
    """Run asynchronous DYCORS with a cubic RBF, from a symmetric Latin hypercube."""
    from poap.strategy import EvalRecord
    from pySOT.experimental_design import SymmetricLatinHypercube
    from pySOT.optimization_problems import Sphere
    from pySOT.strategy import DYCORSStrategy
    from pySOT.surrogate import RBFInterpolant

    np.random.seed(run.seed)  # noqa: NPY002 (pySOT draws from the global state)
    dim, discrete = len(run.problem.bounds), run.problem.discrete
    box = Sphere(dim)  # only describes the variables
    box.lb, box.ub = run.problem.bounds.T
    box.int_var, box.cont_var = np.flatnonzero(discrete), np.flatnonzero(~discrete)
    design = SymmetricLatinHypercube(dim, dim + 1 + max(dim + 1, run.workers))
    strategy = DYCORSStrategy(run.budget, box, design, RBFInterpolant(dim, box.lb, box.ub))

    def ask() -> tuple | None:
        try:
            proposal = strategy.propose_action()
        except np.linalg.LinAlgError:  # With many workers its model may become singular.
            strategy.sample_restart()
            proposal = strategy.init_proposal()
        if proposal is None:
            return None
        proposal.record = EvalRecord(proposal.args)
        proposal.accept()
        return *proposal.args, proposal.record

    run.drive(ask, EvalRecord.complete)


def optuna_sampler(run: Run, name: str = "TPESampler", **options: Any) -> None:
    import optuna
    from optuna import distributions

    problem, space = run.problem, {}
    for i, (low, high) in enumerate(problem.bounds):
        if i in problem.choices:
            space[f"x{i}"] = distributions.CategoricalDistribution(range(int(high) + 1))
        elif i in problem.integers:
            space[f"x{i}"] = distributions.IntDistribution(int(low), int(high))
        else:
            space[f"x{i}"] = distributions.FloatDistribution(low, high)
    violations: dict[int, list[float]] = {}
    constraints = (lambda trial: violations[trial.number]) if problem.constrained else None
    optuna.logging.disable_default_handler()
    sampler = getattr(optuna.samplers, name)(seed=run.seed, constraints_func=constraints, **options)
    study = optuna.create_study(sampler=sampler, directions=["minimize"] * problem.objectives)

    def ask() -> tuple:
        trial = study.ask(space)
        return [trial.params[name] for name in space], trial

    def tell(trial: optuna.Trial, outcome: Any) -> None:
        if problem.constrained:
            violations[trial.number], outcome = outcome["violation"].tolist(), outcome["fun"]
        study.tell(trial, outcome)

    run.drive(ask, tell)


def optuna_gp(run: Run) -> None:
    optuna_sampler(run, "GPSampler", deterministic_objective=not run.problem.noise)


def optuna_halving(run: Run) -> None:
    """Climb through the fidelities, for as long as the pruner lets a trial go on."""
    import optuna

    def objective(trial: Any) -> float:
        x = [trial.suggest_float(str(i), *ends) for i, ends in enumerate(run.problem.bounds)]
        for index, fidelity in enumerate(RUNGS):
            trial.report(value := run(x, fidelity), step=3**index)
            if fidelity < 1 and trial.should_prune():
                raise optuna.TrialPruned
        return value

    optuna.logging.disable_default_handler()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    pruner = optuna.pruners.SuccessiveHalvingPruner(min_resource=1, reduction_factor=3)
    sampler = optuna.samplers.TPESampler(seed=run.seed)
    optuna.create_study(sampler=sampler, pruner=pruner).optimize(objective)


def nsga2(run: Run) -> None:
    """Run a population of a tenth of the budget; the default of 100 would never breed."""
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize
    from pymoo.problems.functional import FunctionalProblem

    problem, outcome = run.problem, cache(run)

    def value(x: np.ndarray, index: int) -> float:
        return (outcome(tuple(x))["fun"] if problem.constrained else outcome(tuple(x)))[index]

    objectives = [partial(value, index=index) for index in range(problem.objectives)]
    limits = [lambda x: max(outcome(tuple(x))["violation"])] * problem.constrained
    low, high = problem.bounds.T
    task = FunctionalProblem(len(low), objectives, constr_ieq=limits, xl=low, xu=high)
    minimize(task, NSGA2(pop_size=run.budget // 10), ("n_gen", run.budget), seed=run.seed)


def _restarts(run: Run) -> Iterator[np.ndarray]:
    """Yield the centre of the box, then random points that keep clear of its walls."""
    low, high = run.problem.bounds.T
    rng = np.random.default_rng(run.seed)
    if not run.problem.constrained:  # there instances differ only in the seed, which must count
        yield (low + high) / 2
    while True:
        yield low + (high - low) * rng.uniform(0.1, 0.9, len(low))


def _first_step(run: Run) -> float:
    return FIRST_STEP * float(np.ptp(run.problem.bounds, axis=1).min())


def _for_scipy(run: Run) -> dict[str, Any]:
    """Return scipy's arguments. The value and the constraints at a point cost one evaluation."""
    if not run.problem.constrained:
        return {"fun": run, "bounds": run.problem.bounds}
    outcome = cache(run)
    limits = optimize.NonlinearConstraint(lambda x: outcome(tuple(x))["violation"], -np.inf, 0)
    return {
        "fun": lambda x: outcome(tuple(x))["fun"],
        "bounds": run.problem.bounds,
        "constraints": limits,
    }


def cobyqa(run: Run) -> None:
    options = {"initial_tr_radius": _first_step(run), "final_tr_radius": 1e-8}
    for start in _restarts(run):
        optimize.minimize(x0=start, method="COBYQA", options=options, **_for_scipy(run))


def slsqp(run: Run) -> None:
    options = {"ftol": 1e-11, "maxiter": run.budget}
    for start in _restarts(run):
        optimize.minimize(x0=start, method="SLSQP", options=options, **_for_scipy(run))


def scipy_least_squares(run: Run) -> None:
    options = {"bounds": run.problem.bounds.T, "x_scale": "jac", "ftol": 1e-11, "xtol": 1e-11}
    for start in _restarts(run):
        optimize.least_squares(run, start, **options)


def dfo_ls(run: Run) -> None:
    import dfols

    np.random.seed(run.seed)  # noqa: NPY002 (DFO-LS draws from the global state)
    options = {"bounds": tuple(run.problem.bounds.T), "rhobeg": _first_step(run), "rhoend": 1e-8}
    for start in _restarts(run):
        dfols.solve(run, start, maxfun=run.budget, **options)


def differential_evolution(run: Run) -> None:
    arguments = _for_scipy(run) | {"integrality": run.problem.discrete, "tol": 0, "rng": run.seed}
    if run.workers > 1:  # as scipy does for workers; only the order of the evaluations is scored
        arguments["updating"] = "deferred"
    optimize.differential_evolution(arguments.pop("fun"), **arguments)


def _cma_options(run: Run) -> dict[str, Any]:
    seed = run.seed or 2**31  # cma takes 0 to mean the time of day
    return {"bounds": run.problem.bounds.T.tolist(), "seed": seed, "verbose": -9}


def lq_cma(run: Run) -> None:
    """Run CMA-ES with its linear-quadratic surrogate, and with restarts."""
    import cma

    start = partial(next, _restarts(run))
    cma.fmin_lq_surr2(run, start, _first_step(run), _cma_options(run), restarts=run.budget)


def cma_es(run: Run) -> np.ndarray:
    """Run generations that have a point for every worker, and answer with the last mean."""
    import cma

    size = max(4 + int(3 * np.log(len(run.problem.bounds))), run.workers)
    options = _cma_options(run) | {"popsize": size}
    search = cma.CMAEvolutionStrategy(next(_restarts(run)), _first_step(run), options)
    unasked, points, values = search.ask(), [], []

    def tell(x: np.ndarray, value: float) -> None:
        points.append(x)
        values.append(value)
        if len(points) % size == 0:
            search.tell(points[-size:], values[-size:])
            unasked.extend(search.ask())

    run.drive(lambda: (unasked.pop(),) * 2 if unasked else None, tell)
    return search.result.xfavorite


def bads(run: Run) -> np.ndarray | None:
    """Run Bayesian adaptive direct search: once under noise, otherwise with restarts."""
    from pybads import BADS

    low, high = run.problem.bounds.T
    plausible = low + np.outer([0.1, 0.9], high - low)
    noisy = run.problem.noise > 0
    # It may pass its limit by two evaluations, and would then be stopped before it answers.
    options = {"max_fun_evals": run.budget - 2, "uncertainty_handling": noisy, "display": "off"}
    for seed, start in zip(itertools.count(run.seed), _restarts(run)):
        search = BADS(run, start, low, high, *plausible, options=options | {"random_seed": seed})
        answer = search.optimize()["x"]
        if noisy:
            return np.ravel(answer)
    return None


def random_search(run: Run) -> None:
    rng, margin = np.random.default_rng(run.seed), run.problem.discrete / 2
    low, high = run.problem.bounds.T
    run.drive(lambda: (rng.uniform(low - margin, high + margin), None), lambda *result: None)


class Solver(NamedTuple):
    """A solver, the features that it is made for, and the packages that it needs."""

    title: str
    solve: Callable[[Run], np.ndarray | None]
    features: set[str]
    packages: tuple[str, ...] = ()
    only: str | None = None  # the feature of the suites to which it is kept
    max_budget: float = np.inf

    def suits(self, suite: Suite) -> bool:
        """Tell whether it can take the suite's problems as they are."""
        if suite.budget > self.max_budget:
            return False
        if self.only:
            return self.only in suite.features
        return suite.features <= self.features and (
            suite.workers == 1 or "workers" in self.features
        )


EVERYTHING = {"workers", "integers", "constraints", "noise"}
SOLVERS = {
    OURS: Solver(OURS, ours, EVERYTHING | {"residuals", "objectives", "fidelities"}),
    "pysot": Solver("pySOT", pysot, EVERYTHING - {"constraints"}, ("pySOT", "six")),
    "cobyqa": Solver("COBYQA", cobyqa, {"constraints"}),
    "slsqp": Solver("SLSQP", slsqp, {"constraints"}),
    "lq-cma": Solver("lq-CMA-ES", lq_cma, set(), ("cma",)),
    "cma": Solver("CMA-ES", cma_es, {"workers", "noise"}, ("cma",)),
    "bads": Solver("BADS", bads, {"noise"}, ("pybads",)),
    "tpe": Solver("Optuna TPE", optuna_sampler, EVERYTHING | {"objectives"}, ("optuna",)),
    # Its time per point grows with the cube of their number, so it is meant for short budgets.
    "optuna-gp": Solver(
        "Optuna GP", optuna_gp, EVERYTHING | {"objectives"}, ("optuna", "torch"), max_budget=250
    ),
    "de": Solver("DE", differential_evolution, EVERYTHING),
    "random": Solver("Random", random_search, EVERYTHING | {"objectives"}),
    "dfo-ls": Solver("DFO-LS", dfo_ls, set(), ("dfols",), only="residuals"),
    "sum": Solver("Without residuals", on_the_sum, set(), only="residuals"),
    "trf": Solver("scipy's TRF", scipy_least_squares, set(), only="residuals"),
    "nsga2": Solver("NSGA-II", nsga2, set(), ("pymoo",), only="objectives"),
    "staged": Solver("Two stages", partial(in_stages, share=0.2), set(), only="fidelities"),
    "full": Solver("Full fidelity", partial(in_stages, share=0), set(), only="fidelities"),
    "halving": Solver("Optuna halving", optuna_halving, set(), ("optuna",), only="fidelities"),
}
