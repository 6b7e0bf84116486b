"""A run's record on disk. doc/checkpoints.md describes the format."""
