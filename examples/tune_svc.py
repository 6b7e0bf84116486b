"""Tune a support vector classifier on scikit-learn's handwritten digits, with a progress bar."""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import cross_val_score, train_test_split
from sklearn.svm import SVC

from skopt_async import Real, minimize


def error_rate(params: dict, X: np.ndarray, y: np.ndarray) -> float:
    return 1 - cross_val_score(SVC(**params), X, y, cv=3).mean()


X, X_test, y, y_test = train_test_split(*load_digits(return_X_y=True), random_state=0)
space = {"C": Real(1e-2, 1e3, log=True), "gamma": Real(1e-6, 1e-1, log=True)}
result = minimize(error_rate, space, args=(X, y), maxfev=25, workers=2, disp=True, rng=0)

print(f"Best: C={result.x['C']:.3g}, gamma={result.x['gamma']:.3g}")
print(f"Cross-validated error: {result.fun:.2%}")
print(f"Error on held-out digits: {1 - SVC(**result.x).fit(X, y).score(X_test, y_test):.2%}")
