"""Where evaluations are likely to give a value.

The nearest neighbours see a failing region of any shape, but in many variables they cannot tell
which way its edge runs. A logistic model of the neighbourhood, whose edge is a plane or a sphere,
can. It is trusted as far as it explains the failures better than bad luck does, so that a flaky
machine does not fence the search in.
"""

import numpy as np
from scipy.special import expit, log_expit

from skopt_async._search.observations import Observations
from skopt_async._utils.distances import nearest_distance

LIKELY = 0.88  # chance of success that is enough: closeness to an edge against wasted evaluations
MAX_COMPARED = 600  # recent successes, and as many failures: memory against cost
NEIGHBOURS = 20  # per feature, for the logistic model: a steady edge against a local one
MAX_NEIGHBOURS = 500
RIDGE = 0.01  # on its weights; less makes the edge sharper and the search more timid
NEWTON_STEPS = 12
# The neighbours' share of success is multiplied by one of these, and capped at 1.
WITH_EDGE, WITHOUT_EDGE = 1.3, 2.0


def likely_to_succeed(trials: Observations, U: np.ndarray) -> np.ndarray:
    """Mark the unit points that are likely enough to give a value; at least one is marked."""
    chance = success_chance(trials, U)
    return chance >= LIKELY * chance.max()


def success_chance(
    trials: Observations, U: np.ndarray, gave: np.ndarray | None = None
) -> np.ndarray:
    """Return the chance that an evaluation at each unit point neither fails nor is pruned.

    `gave` marks the finished trials that count as successes; by default all that have a value.
    """
    gave, embed = np.isfinite(trials.values) if gave is None else gave, trials.space.embed
    if gave.all():
        return np.ones(len(U))
    succeeded, failed = (trials.points[these][-MAX_COMPARED:] for these in (gave, ~gave))
    return chance_of_success(embed(U), embed(succeeded), embed(failed))


def chance_of_success(X: np.ndarray, succeeded: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """Estimate the chance that each row of `X` gives a value, best near the middle of `X`."""
    if not len(failed):
        return np.ones(len(X))
    bad = nearest_distance(X, failed) ** 2
    good = nearest_distance(X, succeeded) ** 2 if len(succeeded) else X.shape[1]
    share = bad / (bad + good + np.finfo(float).tiny)
    inside, trust = _edge(X, succeeded, failed)
    return trust * np.minimum(inside, WITH_EDGE * share) + (1 - trust) * np.minimum(
        1, WITHOUT_EDGE * share
    )


def _edge(X: np.ndarray, succeeded: np.ndarray, failed: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the logistic model's chances at `X`, and the probability that there is an edge."""
    centre = X.mean(axis=0)
    points = np.concatenate([succeeded, failed]) - centre
    distances = np.linalg.norm(points, axis=1)
    near = np.argsort(distances)[: min(NEIGHBOURS * (len(centre) + 1), MAX_NEIGHBOURS)]
    signs = np.where(near < len(succeeded), 1.0, -1.0)
    unit = np.median(distances[near])
    if unit == 0 or (signs == signs[0]).all():
        return np.ones(len(X)), 0.0
    weights, covariance, evidence = _logistic(_lift(points[near] / unit), signs)
    by_chance = _logistic(np.ones((len(near), 1)), signs)[2]
    lifted = _lift((X - centre) / unit)
    variance = ((lifted @ covariance) * lifted).sum(axis=1)
    # MacKay's moderation: uncertainty in the weights pulls the chance towards one half.
    return expit(lifted @ weights / np.sqrt(1 + np.pi / 8 * variance)), expit(evidence - by_chance)


def _lift(Z: np.ndarray) -> np.ndarray:
    """Return features in which spheres are planes, damped so that far points do not rule."""
    squares = np.einsum("ij,ij->i", Z, Z)[:, None]
    return np.hstack([np.ones_like(squares), Z, squares / 2]) / np.sqrt(1 + squares)


def _logistic(A: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the weights, their covariance and the log evidence, by Laplace's approximation."""
    weights, ridge = np.zeros(A.shape[1]), RIDGE * np.eye(A.shape[1])
    for _ in range(NEWTON_STEPS):
        miss = expit(-signs * (A @ weights))
        hessian = (A.T * (miss * (1 - miss))) @ A + ridge
        step = np.linalg.solve(hessian, A.T @ (signs * miss) - RIDGE * weights)
        weights += step
        if np.abs(step).max() < 0.01:
            break
    fit = log_expit(signs * (A @ weights)).sum() - RIDGE / 2 * weights @ weights
    return weights, np.linalg.inv(hessian), fit - np.linalg.slogdet(hessian / RIDGE)[1] / 2
