"""Estimators that hold a list of others, each reachable by name through `get_params`."""

import reprlib
from collections import Counter
from typing import Any, Self

from sklearn.base import BaseEstimator


def name_parts(parts: Any) -> dict[str, Any]:
    """Name each part: a ``(name, part)`` pair as it says, any other as `make_pipeline` would."""
    if not isinstance(parts, list | tuple):
        return {}
    pairs = [part if _is_pair(part) else (_default_name(part), part) for part in parts]
    totals, seen = Counter(name for name, _ in pairs), Counter[str]()
    named = {}
    for name, part in pairs:
        seen[name] += 1
        named[name if totals[name] == 1 else f"{name}-{seen[name]}"] = part
    return named


def _is_pair(part: Any) -> bool:
    return isinstance(part, list | tuple) and len(part) == 2 and isinstance(part[0], str)


def _default_name(part: Any) -> str:
    return (part if isinstance(part, str) else type(part).__name__).lower()


class HasParts(BaseEstimator):
    """An estimator whose parameter `_parts_name` is a list of estimators."""

    _parts_name: str

    def _named_parts(self) -> dict[str, Any]:
        return name_parts(getattr(self, self._parts_name))

    def _checked_parts(self) -> list[Any]:
        named = self._named_parts()
        if not named:
            got = reprlib.repr(getattr(self, self._parts_name))
            raise ValueError(f"{self._parts_name} must be a list of at least one; got {got}.")
        for name in named:
            if "__" in name or name in self.get_params(deep=False):
                raise ValueError(
                    f"{self._parts_name} has the name {name!r}, which holds '__' or is also a "
                    "parameter; choose another."
                )
        return list(named.values())

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get the parameters.

        Parameters
        ----------
        deep : bool, default=True
            Include each part under its name, and its parameters as ``name__parameter``.

        Returns
        -------
        dict
        """
        params = super().get_params(deep=deep)
        for name, part in self._named_parts().items() if deep else ():
            params.setdefault(name, part)
            if isinstance(part, BaseEstimator):
                params.update({f"{name}__{key}": each for key, each in part.get_params().items()})
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters, replace a part by its name, or set ``name__parameter`` in one.

        Parameters
        ----------
        **params

        Returns
        -------
        self
        """
        if self._parts_name in params:
            setattr(self, self._parts_name, params.pop(self._parts_name))
        named = self._named_parts()
        if replaced := (params.keys() & named.keys()) - self.get_params(deep=False).keys():
            named.update({name: params.pop(name) for name in replaced})
            setattr(self, self._parts_name, list(named.items()))
        return super().set_params(**params)
