"""Evaluate on pools that can only call a function: executors, maps and joblib backends."""
