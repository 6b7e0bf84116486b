"""Hash objects alike in every process. Checkpoints store these hashes, so they may never change.

`digest` looks at contents: a pickle changes with memory layout and caches, and holds only a
function's name. `pickle_digest` is for the objective's `args`, which may be any web of objects.
"""

import contextlib
import functools
import hashlib
import inspect
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

MAX_DEPTH = 20  # levels of nesting that count
_NO_EFFECT = ("n_jobs", "verbose", "memory")  # an estimator's parameters that change no score


def digest(thing: Any) -> str:
    """Return a short hash that is the same for equal contents."""
    total = hashlib.sha256()
    for piece in _pieces(thing, ()):
        total.update(piece)
        total.update(b"\0")
    return total.hexdigest()[:32]


def pickle_digest(thing: Any) -> str:
    """Hash any objects by their pickles; of what cannot be pickled, only the type counts."""
    import joblib  # Imported at the top, it would slow every reader of checkpoints.

    if type(thing) in (tuple, list):
        parts = [each if type(each) in (int, float, str) else pickle_digest(each) for each in thing]
        return joblib.hash(repr(parts))
    if type(thing) is dict:
        return pickle_digest(sorted(pickle_digest(pair) for pair in thing.items()))
    try:
        return joblib.hash(thing, coerce_mmap=True)
    except Exception:
        return type(thing).__name__


def _pieces(thing: Any, within: tuple[int, ...]) -> Iterator[Any]:
    if isinstance(thing, np.generic):
        thing = thing.item()
    if thing is None or isinstance(thing, str | bytes | int | float | complex | range):
        yield repr(thing).encode()
    elif isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
        yield f"{thing.dtype}{thing.shape}".encode()
        yield np.ascontiguousarray(thing).ravel().view(np.uint8)
    elif id(thing) not in within and len(within) < MAX_DEPTH:
        yield b"("
        for part in _parts(thing):
            yield from _pieces(part, (*within, id(thing)))
        yield b")"


def _parts(thing: Any) -> Iterable[Any]:
    if isinstance(thing, list | tuple):
        return thing
    if isinstance(thing, Mapping):
        return sorted(thing.items(), key=lambda item: repr(item[0]))
    if isinstance(thing, set | frozenset):
        return sorted(map(digest, thing))
    if isinstance(thing, type | ModuleType | FunctionType | MethodType | CodeType):
        return _code_parts(thing)
    if isinstance(thing, functools.partial):
        return thing.func, thing.args, thing.keywords
    if hasattr(thing, "get_params"):
        params = thing.get_params(deep=False)
        return type(thing), {name: params[name] for name in params if name not in _NO_EFFECT}
    if isinstance(thing, np.random.RandomState | np.random.Generator):
        return [type(thing)]  # its state moves on with use
    sparse = sys.modules.get("scipy.sparse")
    if sparse and sparse.issparse(thing):
        table = sparse.csr_array(thing, copy=True)
        table.sum_duplicates()
        return table.shape, table.data, table.indices.astype(int), table.indptr.astype(int)
    if hasattr(thing, "columns") and hasattr(thing, "shape"):  # a data frame
        return [(name, np.asarray(thing[name])) for name in thing.columns]
    if hasattr(thing, "__array__"):
        array = np.asarray(thing)
        return array.tolist() if array.dtype.hasobject and array.ndim else [repr(thing), array]
    if getattr(thing, "__dict__", None):
        return type(thing), vars(thing)
    return [re.sub(r" at 0x[0-9a-fA-F]+", "", repr(thing))]


def _code_parts(thing: Any) -> Iterable[Any]:
    if isinstance(thing, MethodType):
        return thing.__func__, thing.__self__
    if isinstance(thing, CodeType):
        return thing.co_code, thing.co_consts, thing.co_names
    if not isinstance(thing, FunctionType) or str(thing.__module__).startswith("sklearn."):
        return [thing.__name__]
    function, held = inspect.unwrap(thing), []
    for cell in getattr(function, "__closure__", None) or ():
        with contextlib.suppress(ValueError):  # it is empty
            # A list or dict that a function holds is mostly a log or a cache, and so changes.
            held += [] if isinstance(cell.cell_contents, list | dict) else [cell.cell_contents]
    names = ("__code__", "__defaults__", "__kwdefaults__")
    return [*(getattr(function, name, None) for name in names), held]
