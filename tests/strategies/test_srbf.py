"""The sampling radius, restarts and DYCORS's choice of coordinates."""

import numpy as np
import pytest

from skopt_async.strategies import DYCORS, SRBF

CUBE = [(0, 1)] * 5


def after_design(kind=SRBF, **options):
    """Return a strategy whose design is done, with 100 the best value."""
    strategy = kind(random_state=0).fit(CUBE, **options)
    X = strategy.ask(strategy.design_.n_points_)
    strategy.tell(X, 100.0 + np.arange(len(X)))
    return strategy


def feed(strategy, values):
    for value in values:
        strategy.tell(strategy.ask(), value)
    return strategy.sigma_


def test_failures_halve_and_successes_double():
    strategy = after_design()
    assert feed(strategy, [200] * 4) == 0.2
    assert feed(strategy, [None]) == 0.1
    assert feed(strategy, [90, 80, 200, 70, 60]) == 0.1
    assert feed(strategy, [50]) == 0.2
    assert feed(strategy, [40, 30, 20]) == 0.2


def test_a_slight_improvement_is_the_best_but_no_success():
    strategy = after_design()
    assert feed(strategy, [99.99, 99.98, 99.97, 99.96, 99.95]) == 0.1
    assert strategy.recommend()[1] == 99.95


def test_batches_count_as_one_step():
    strategy = after_design(batch_size=4)
    sigmas = []
    for values in [[200] * 4] * 2 + [[200, best, 200, 200] for best in (90, 80, 70)]:
        strategy.tell(strategy.ask(4), values)
        sigmas.append(strategy.sigma_)
    assert sigmas == [0.2, 0.1, 0.1, 0.1, 0.2]


def test_stale_results_enter_the_model_but_do_not_move_the_radius():
    strategy = after_design(n_workers=4)
    stale = strategy.ask(3)
    assert feed(strategy, [200] * 7) == 0.2
    assert feed(strategy, [200]) == 0.1
    strategy.tell(stale, [90, 80, 70])
    assert strategy.sigma_ == 0.1
    assert np.abs(strategy.ask() - stale[2]).max() < 0.5
    assert strategy.surrogate_.predict(stale) == pytest.approx([90, 80, 70], abs=0.5)


def test_a_restart_records_pending_results_but_does_not_model_them():
    strategy = after_design()
    late = strategy.ask()
    assert (feed(strategy, [200] * 29), strategy.n_restarts_) == (0.2 / 32, 0)
    assert (feed(strategy, [200]), strategy.n_restarts_) == (0.2, 1)
    strategy.tell(late, -1)
    design = strategy.ask(12)
    assert np.allclose(design + design[::-1], 1)
    strategy.tell(design, [300] * 12)
    strategy.ask()
    assert strategy.surrogate_.predict([late]) == pytest.approx(300)
    assert strategy.recommend()[1] == -1


def test_proposals_keep_away_from_pending_points():
    strategy = DYCORS(weights=[1], random_state=0).fit([(0, 1)])
    X = np.linspace(0, 1, 5)[:, None]
    strategy.tell(X, (X[:, 0] - 0.4) ** 2)
    assert np.diff(np.sort(strategy.ask(100)[:, 0])).min() >= 1e-3


@pytest.mark.parametrize(
    ("maxfev", "asked", "expected"),
    [
        (1000, 82, 0.5),
        (1000, 111, 0.5 * (1 - np.log(30) / np.log(918))),
        (1000, 999, 1 / 40),
        (60, 100, 0.5 * (1 - np.log(19) / np.log(38))),
        (None, 111, 0.5 * (1 - np.log(30) / np.log(1918))),
    ],
)
def test_dycors_perturbs_fewer_coordinates_as_the_budget_ends(maxfev, asked, expected):
    strategy = DYCORS().fit([(0, 1)] * 40, maxfev=maxfev)
    strategy.trials_.asked = asked
    assert strategy._probability() == pytest.approx(expected)


def test_unknown_candidates_are_refused():
    with pytest.raises(ValueError, match=r"candidates must be.*'sobol'"):
        SRBF(candidates="sobol").fit(CUBE)
