"""The study file: the arguments of a run, in TOML."""
