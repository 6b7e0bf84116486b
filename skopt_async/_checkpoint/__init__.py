"""A run's record on disk. doc/checkpoints.md describes the format."""

from skopt_async._checkpoint._file import Checkpoint
from skopt_async._checkpoint._load import load

__all__ = ["Checkpoint", "load"]
