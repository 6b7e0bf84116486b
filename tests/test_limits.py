"""What would exhaust memory is refused before it starts, and a large budget alone costs nothing."""

import joblib
import numpy as np
import pytest
from scipy.optimize import Bounds

from skopt_async import Categorical, Integer, Optimizer, Real, SearchExhausted, minimize
from skopt_async.designs import LatinHypercube, Sobol
from skopt_async.strategies import DYCORS, RandomSearch
from skopt_async.strategies._methods import METHODS
from skopt_async.workers import ProcessWorkers, SimulatedWorkers

BOX, WIDE = [(0, 1)] * 2, [(0, 1)] * 1000


def never(x):
    raise SystemExit("The objective was called.")


def in_threads(**options):
    with joblib.parallel_config("threading"):
        minimize(never, BOX, **options)


@pytest.mark.parametrize(
    ("call", "start"),
    [
        (lambda: Optimizer(BOX).ask(10**9), "n must be at most 1000000"),
        (lambda: Optimizer(WIDE, method="random").ask(10**6), "n must be at most 25000"),
        (lambda: Optimizer([Integer(0, 3)], noisy=True).ask(10**9), "n must be at most"),
        (lambda: RandomSearch().fit(BOX).ask(10**9), "n must be at most"),
        (lambda: Optimizer(BOX, n_workers=10**6), "n_workers must be at most 100000"),
        (lambda: minimize(never, BOX, batch_size=10**9), "batch_size must be at most 100000"),
        (lambda: minimize(never, BOX, workers=10**6), "workers must be at most 1024"),
        (lambda: in_threads(workers=10**6), "workers must be at most 1024"),
        (lambda: ProcessWorkers(1).resize(10**6), "n must be at most 1024"),
        (lambda: SimulatedWorkers(10**10), "n must be at most 100000"),
        (lambda: Sobol(10**9).fit(BOX), "n_points must be at most 1000000"),
        (lambda: LatinHypercube(10**6).fit(WIDE), "n_points must be at most 25000"),
        (lambda: DYCORS(n_candidates=10**6).fit(WIDE), "n_candidates must be at most 25000"),
        (lambda: Optimizer(np.broadcast_to([0, 1], (10**10, 2))), "bounds has 10000000000"),
        (lambda: Optimizer(Bounds(0, np.ones(10**6))), "bounds has 1000000"),
        (lambda: Categorical(range(10**12)), "choices is limited"),
    ],
)
def test_too_much_is_refused(call, start):
    with pytest.raises(ValueError, match=f"^{start}"):
        call()


def test_a_refused_ask_changes_nothing():
    optimizer = Optimizer(BOX, rng=0)
    with pytest.raises(ValueError, match="at most"):
        optimizer.ask(10**9)
    assert optimizer.pending == []
    assert (optimizer.ask() == Optimizer(BOX, rng=0).ask()).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_budget_takes_no_memory(method):
    def enough(intermediate_result):
        return intermediate_result.nfev == 12

    assert minimize(sum, BOX, method=method, maxfev=10**15, callback=enough, rng=0).nfev == 12


def test_a_small_space_gives_all_that_it_has():
    optimizer = Optimizer([Integer(0, 3)])
    assert sorted(optimizer.ask(10**9)[:, 0]) == [0, 1, 2, 3]
    with pytest.raises(SearchExhausted, match="exhausted: every point has been tried"):
        optimizer.ask()


def test_exhaustion_is_not_claimed_without_proof():
    optimizer = Optimizer([Real(1, np.nextafter(1, 2))], method="random", rng=0)
    assert len(optimizer.ask(5)) == 2
    with pytest.raises(SearchExhausted, match="seems exhausted"):
        optimizer.ask()
