"""The search inside other libraries."""

from skopt_async.integration._sampler import OptunaSampler

__all__ = ["OptunaSampler"]
