"""How kernels are compiled."""

import contextlib
import functools
import importlib
import logging
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
_COMPILED: set[Callable[..., Any]] = set()


def kernel(function: Function) -> Function:
    """Compile with Numba, cached on disk and without the GIL. Division by zero gives inf or NaN."""
    return _compile(function, nogil=True, fastmath=False)


def vector_kernel(function: Function) -> Function:
    """Like `kernel`, but sums may be reordered so that loops use SIMD. For finite input only."""
    return _compile(function, nogil=True, fastmath=True)


def lean_kernel(function: Function) -> Function:
    """A `kernel` of microseconds that neither makes nor returns an array.

    It counts no references, so it compiles sooner, its slices are free, and it loads without
    Numba's compiler. It keeps the GIL, since handing that over would take longer than it runs.
    """
    return _compile(function, _nrt=False, fastmath=False)


def lean_vector_kernel(function: Function) -> Function:
    """A `lean_kernel` that is free to reorder, as a `vector_kernel` is."""
    return _compile(function, _nrt=False, fastmath=True)


def subkernel(function: Function) -> Function:
    """A part of kernels, which is compiled in the manner of its caller."""
    _COMPILED.add(function)
    return register_jitable(**_OPTIONS)(function)


def vector_subkernel(function: Function) -> Function:
    """A `subkernel` that is free to reorder, as a `vector_kernel` is, whoever calls it."""
    _COMPILED.add(function)
    return register_jitable(**_OPTIONS, fastmath=True)(function)


def skip_blas() -> None:
    """Keep Numba from loading SciPy's BLAS, which no kernel uses and which costs 15 MB.

    Only for a process of our own: a host program's kernels might need it.
    """
    _KernelCache.wants_blas = False


class _KernelCache(FunctionCache):
    """Numba sets up its compiler even to load a kernel. Lean ones can spare those 35 MB."""

    wants_blas = True

    def __init__(self, function: Callable[..., Any], *, lean: bool) -> None:
        super().__init__(function)
        self._function, self._lean = function, lean

    def _index_key(self, sig: object, codegen: object) -> object:
        """Numba notices a change in a kernel's own file, but not in a file that it calls into."""
        files = {part.__code__.co_filename for part in _parts(self._function)}
        return super()._index_key(sig, codegen), sum(map(_checksum, files))

    def load_overload(self, sig: object, target_context: object) -> object:
        with contextlib.suppress(AttributeError, OSError):  # another Numba may lack the method
            if self._lean and (loaded := self._load_overload(sig, target_context)):
                return loaded
        if not self.wants_blas:
            _hide_blas()
        return super().load_overload(sig, target_context)


def _parts(function: Callable[..., Any]) -> set[Callable[..., Any]]:
    """A kernel, and all the kernels and subkernels that are compiled into it."""
    named = (function.__globals__.get(name) for name in function.__code__.co_names)
    called = (getattr(one, "py_func", one) for one in named if callable(one))
    return {function}.union(*(_parts(one) for one in called if one in _COMPILED))


@functools.cache
def _checksum(file: str) -> int:
    return zlib.crc32(Path(file).read_bytes())


def _compile(function: Function, **options: Any) -> Function:
    _COMPILED.add(function)
    compiled = njit(**_OPTIONS, **options)(function)
    try:
        compiled._cache = _KernelCache(function, lean=not options.get("_nrt", True))
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        _warn_uncached()
    return cast(Function, compiled)


@functools.cache
def _warn_uncached() -> None:
    log.warning(
        "Compiled kernels cannot be cached, so every start is slow. "
        "Set NUMBA_CACHE_DIR to a folder that this user can write."
    )


def _hide_blas() -> None:
    name = "scipy.linalg.cython_blas"
    if name not in sys.modules:
        sys.modules[name] = None  # type: ignore[assignment]
        try:
            importlib.import_module("numba.np.arraymath")  # looks for BLAS once, as it loads
        finally:
            del sys.modules[name]
