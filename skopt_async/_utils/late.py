"""scipy, imported on first use, for the modules that an MPI rank loads before it evaluates.

Unlike a name imported under TYPE_CHECKING, it lets `typing.get_type_hints` read an annotation.
"""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

__all__ = ["scipy"]


class _Scipy:
    @property
    def optimize(self) -> ModuleType:
        return import_module("scipy.optimize")


if TYPE_CHECKING:
    import scipy.optimize
else:
    scipy = _Scipy()
