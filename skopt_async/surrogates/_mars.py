"""Multivariate adaptive regression splines (Friedman 1991).

A *hinge* ``(feature, knot, sign)`` is ``max(0, sign (x[feature] - knot))``. A *term* is a product
of hinges in different features; the empty one is the constant.
"""

import numpy as np
from scipy.linalg import solve_triangular

from skopt_async._utils.checks import check_count, check_number
from skopt_async.surrogates._base import ScaledRegressor

Term = tuple[tuple[int, float, int], ...]

KNOTS = 20  # quantiles tried as knots in each feature: finer bends against time
DEPENDENT = 1e-9  # a column with less of its square outside the model's span adds nothing
MIN_GAIN = 1e-5  # share of the variance that a pair must explain for the forward pass to go on
SUPPORT = 15  # points on each side of a knot, or noise gets steep hinges; fewer for small data


class MARSRegressor(ScaledRegressor):
    """Multivariate adaptive regression splines: a sum of products of hinges.

    It picks out the few variables and interactions that matter, and follows kinks. A forward
    pass adds mirrored pairs of hinges; a backward pass prunes by generalized cross-validation.

    Parameters
    ----------
    max_terms : int, default=41
        The most terms that the forward pass makes, the constant included.
    max_degree : int, default=2
        The most hinges in a product; 1 gives an additive model.
    penalty : float, default=3
        The degrees of freedom charged for a knot. Larger values prune harder.

    Attributes
    ----------
    terms_ : list of tuple
        Each is a product of hinges ``(feature, knot, sign)``, on features scaled to [-1/2, 1/2].
    coef_ : ndarray of shape (n_terms,)
        Their coefficients, for values scaled to variance 1.
    n_features_in_ : int
    """

    def __init__(self, max_terms: int = 41, max_degree: int = 2, penalty: float = 3.0) -> None:
        self.max_terms = max_terms
        self.max_degree = max_degree
        self.penalty = penalty

    def _fit_scaled(self, X: np.ndarray, y: np.ndarray) -> None:
        max_terms = min(check_count("max_terms", self.max_terms), len(y))
        max_degree = check_count("max_degree", self.max_degree)
        penalty = check_number("penalty", self.penalty)
        terms = _grow(X, y, max_terms, max_degree)
        kept, self.coef_ = _prune(_columns(X, terms), y, penalty)
        self.terms_ = [terms[index] for index in kept]

    def _predict_scaled(self, X: np.ndarray) -> np.ndarray:
        return _columns(X, self.terms_) @ self.coef_


def _columns(X: np.ndarray, terms: list[Term]) -> np.ndarray:
    columns = np.ones((len(X), len(terms)), order="F")
    for column, term in zip(columns.T, terms, strict=True):
        for feature, knot, sign in term:
            column *= np.maximum(sign * (X[:, feature] - knot), 0)
    return columns


class _Parent:
    """A term, and what each pair of hinges multiplied on to it would explain.

    With the parent p in the model, a mirrored pair spans the same as the *line* ``p x`` and one
    *hinge* ``p max(0, x - knot)``. Their products are kept up to date outside the model's span.
    """

    def __init__(self, term: Term, X: np.ndarray, hinges: np.ndarray) -> None:
        self.term, self.X, self.hinges = term, X, hinges
        self.column = _columns(X, [term])[:, 0]
        squares = self.column**2
        self.line_line = (squares @ X**2)[:, None]
        self.hinge_hinge = np.einsum("n,ndk,ndk->dk", squares, hinges, hinges)
        self.line_hinge = np.einsum("nd,ndk->dk", squares[:, None] * X, hinges)
        self.line_floor = DEPENDENT * self.line_line
        self.hinge_floor = DEPENDENT * self.hinge_hinge
        above = np.count_nonzero(hinges[self.column > 0], axis=0)
        below = np.count_nonzero(self.column) - above
        self.can_bend = np.minimum(above, below) >= np.clip(len(X) // 12, 2, SUPPORT)
        self.projected = 0

    def gains(self, basis: np.ndarray, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the fall in squared error from each line, (d, 1), and more from each hinge."""
        vectors = np.vstack([basis[self.projected :], residual]) * self.column
        self.projected = len(basis)
        lines, hinges = (vectors @ self.X)[..., None], np.tensordot(vectors, self.hinges, 1)
        self.line_line = self.line_line - np.sum(lines[:-1] ** 2, axis=0)
        self.hinge_hinge = self.hinge_hinge - np.sum(hinges[:-1] ** 2, axis=0)
        self.line_hinge = self.line_hinge - np.sum(lines[:-1] * hinges[:-1], axis=0)

        line_size = np.where(self.line_line > self.line_floor, self.line_line, np.inf)
        overlap = self.line_hinge / line_size
        hinge_size = self.hinge_hinge - overlap * self.line_hinge
        hinge_size[(hinge_size <= self.hinge_floor) | ~self.can_bend] = np.inf
        straight = lines[-1] ** 2 / line_size
        bent = (hinges[-1] - overlap * lines[-1]) ** 2 / hinge_size
        used = [feature for feature, _, _ in self.term]
        straight[used] = bent[used] = 0
        return straight, bent


def _grow(X: np.ndarray, y: np.ndarray, max_terms: int, max_degree: int) -> list[Term]:
    """Add the pair of terms that explains most, again and again: the forward pass."""
    knots = np.quantile(X, np.arange(min(KNOTS, len(X))) / min(KNOTS, len(X)), axis=0).T
    hinges = np.maximum(X[:, :, None] - knots, 0)
    terms: list[Term] = [()]
    parents = [_Parent((), X, hinges)]
    basis = np.full((1, len(y)), len(y) ** -0.5)  # orthonormal rows that span the terms
    while len(terms) < max_terms:
        residual = y - basis @ y @ basis
        straight, bent = map(
            np.array, zip(*(p.gains(basis, residual) for p in parents), strict=True)
        )
        gains = straight + bent
        parent, feature, knot = np.unravel_index(gains.argmax(), gains.shape)
        if gains.max() <= MIN_GAIN * len(y):
            break
        if bent[parent, feature, knot] <= MIN_GAIN * len(y):
            knot = np.intp(0)  # at the least value, a hinge is a line and its mirror is empty
        before = len(terms)
        for sign in (1, -1):
            term = (*parents[parent].term, (int(feature), float(knots[feature, knot]), sign))
            outside = column = _columns(X, [term])[:, 0]
            for _ in range(2):  # once is not orthogonal enough
                outside = outside - basis @ outside @ basis
            if outside @ outside > DEPENDENT * (column @ column) and len(terms) < max_terms:
                basis = np.vstack([basis, outside / np.linalg.norm(outside)])
                terms.append(term)
                if len(term) < max_degree:
                    parents.append(_Parent(term, X, hinges))
        if len(terms) == before:
            break
    return terms


def _prune(columns: np.ndarray, y: np.ndarray, penalty: float) -> tuple[list[int], np.ndarray]:
    """Drop the least useful term until none is left; return the best set and its coefficients."""
    n, kept = len(y), list(range(columns.shape[1]))
    small = np.linalg.qr(np.column_stack([columns, y]))[1]  # the same fits in fewer rows
    fits = []
    while kept:
        Q, R = np.linalg.qr(small[:, kept])
        inverse = solve_triangular(R, np.eye(len(kept)))
        coef = inverse @ (Q.T @ small[:, -1])
        error = max(np.sum((small[:, -1] - small[:, kept] @ coef) ** 2), DEPENDENT * n)
        spare = n - len(kept) - penalty * (len(kept) - 1) / 2
        fits.append((error / spare**2 if spare > 0 else np.inf, kept.copy(), coef))
        loss = coef**2 / np.sum(inverse**2, axis=1)
        loss[0] = np.inf  # the constant goes last
        del kept[loss.argmin()]
    return min(reversed(fits), key=lambda fit: fit[0])[1:]
