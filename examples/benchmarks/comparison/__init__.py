"""The parts of compare.py: problems, suites, one run, solvers and the report."""
