"""A result finds the step that proposed it, and a forbidden result leads no search."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from skopt_async import Optimizer, minimize
from skopt_async.strategies import DYCORS, Auto, Strategy


def bowl(x):
    return float(np.sum((x - 0.2) ** 2))


@pytest.mark.parametrize("kind", [Auto, DYCORS])
def test_a_wrapper_that_passes_copies_changes_nothing(kind):
    class Wrapper(Strategy):
        def setup(self):
            self.inner = self.nest(kind(random_state=1))

        def propose(self):
            return self.inner.propose().tolist()

        def observe(self, trial):
            self.inner.observe(replace(trial))

    runs = [
        minimize(bowl, [(0, 1)] * 2, method=m, maxfev=40) for m in (Wrapper(), kind(random_state=1))
    ]
    np.testing.assert_array_equal(runs[0].history.X, runs[1].history.X)


def test_the_note_of_a_refused_proposal_reaches_no_trial():
    class Stubborn(Strategy):
        def propose(self):
            self.trials_.proposal.attach(self, "mine")
            return np.array([0.5])

    strategy = Stubborn().fit([(0, 1)])
    strategy.ask(2)
    trials = strategy.trials_
    assert [trials.take_note(each, strategy) for each in trials.pending.values()] == ["mine", None]


@pytest.mark.parametrize(("method", "error"), [("auto", 1e-5), ("dycors", 1e-2), ("ei", 1e-2)])
def test_a_told_point_that_breaks_a_cheap_constraint_does_not_lead(method, error):
    limit = LinearConstraint([1, 1], ub=1)
    optimizer = Optimizer([(0, 1)] * 2, constraints=limit, method=method, maxfev=35, rng=1)
    optimizer.tell([0.98, 0.97], -3.0)
    for _ in range(35):
        optimizer.tell(x := optimizer.ask(), bowl(x))
    assert 0 <= optimizer.result().fun < error
