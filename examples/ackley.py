"""The pySOT paper's example: Ackley's function in 10 variables, by DYCORS on 4 processes."""

from skopt_async import minimize
from skopt_async.problems import Ackley

problem = Ackley(dim=10)
result = minimize(problem, problem.bounds, method="dycors", maxfev=500, workers=4, rng=0)

print(result)
print(f"The true minimum is {problem.minimum}.")
