"""Tune scikit-learn estimators."""

from skopt_async.model_selection._search import SurrogateSearchCV

__all__ = ["SurrogateSearchCV"]
