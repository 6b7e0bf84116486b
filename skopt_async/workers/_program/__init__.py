"""Make the objective behave in another process as it does at home, in the run's process."""
