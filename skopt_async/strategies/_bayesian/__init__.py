"""Bayesian optimization with a global probabilistic surrogate."""
