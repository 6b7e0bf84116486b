"""The state of a run: the study, its history and its checkpoint."""
