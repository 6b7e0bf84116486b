"""Build a search from parts: known guesses first, then exploring and polishing side by side."""

from skopt_async import minimize
from skopt_async.designs import LatinHypercube
from skopt_async.problems import Hartmann3
from skopt_async.strategies import DYCORS, Chain, FixedPoints, LocalSearch, Portfolio
from skopt_async.surrogates import MedianCapRegressor
from skopt_async.workers import SimulatedWorkers

problem = Hartmann3()
explore = DYCORS(surrogate=MedianCapRegressor())
composed = Chain(
    [
        FixedPoints([[0.5, 0.5, 0.5], [0.2, 0.2, 0.8]]),
        LatinHypercube(10),
        # The local search has one point out at a time; the other workers keep exploring.
        Portfolio([LocalSearch("COBYQA"), explore]),
    ]
)

for name, method in [("DYCORS alone", explore), ("composed", composed)]:
    # Three workers on a simulated clock, each evaluation taking one to two hours.
    workers = SimulatedWorkers(3, duration=lambda x: 3600 * (1 + x[0]))
    result = minimize(problem, problem.bounds, method=method, workers=workers, maxfev=200, rng=0)
    hours = (result.history[-1].finished - result.history[0].started) / 3600
    print(f"{name:>12}: {result.fun - problem.minimum:.0e} above the minimum after {hours:.0f} h")
