"""Minimize on a dask cluster that grows during the run.

    pip install ".[dask]"      # in the project's folder
    python dask_cluster.py

For a batch queue or a cloud, replace LocalCluster, for instance by dask_jobqueue.SLURMCluster.
"""

import time
from collections import Counter

import numpy as np
from distributed import Client, LocalCluster
from scipy.optimize import OptimizeResult

from skopt_async import minimize
from skopt_async.problems import Ackley

problem = Ackley(dim=4)


def simulate(x: np.ndarray) -> float:
    time.sleep(0.2)
    return problem(x)


def main() -> None:
    cluster = LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # Its status pages stay local too.
    )
    with cluster, Client(cluster) as client:

        def grow(intermediate_result: OptimizeResult) -> None:
            if intermediate_result.nfev == 4:
                cluster.scale(2)

        result = minimize(simulate, problem.bounds, workers=client, maxfev=80, callback=grow, rng=0)

    print(f"best value {result.fun:.3g} after {result.nfev} evaluations")
    for worker, count in Counter(evaluation.worker for evaluation in result.history).items():
        print(f"{count:4} on {worker}")


if __name__ == "__main__":  # dask's local workers import this script
    main()
