"""scipy's local methods as a strategy."""
