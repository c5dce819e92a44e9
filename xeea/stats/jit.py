"""How kernels are compiled and cached.

All are serial and release the GIL, because Dask supplies the parallelism.
"""

import functools
import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching
from numba.core.registry import cpu_target
from numba.extending import intrinsic

# Without the runtime a function cannot allocate, and counts no references in hot loops.
_OPTIONS = {"error_model": "numpy", "nogil": True, "_nrt": False, "no_cfunc_wrapper": True}

inlined: Any = numba.njit(**_OPTIONS, no_cpython_wrapper=True, forceinline=True)
helper: Any = numba.njit(**_OPTIONS, no_cpython_wrapper=True)


def _function_attributes(*attributes: str) -> Any:
    @intrinsic
    def declare(typing: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            for attribute in attributes:
                builder.function.attributes.add(attribute)
            return context.get_dummy_value()

        return numba.none(), generate

    return declare


# Called first in a function. LLVM otherwise copies the solver into every unrolled loop around it,
# and unrolls loops over four parameters eightfold, which triples the time to compile.
keep_out_of_line = _function_attributes("noinline")
keep_small = _function_attributes("noinline", "optsize")


@functools.cache
def _build_digest() -> str:
    """Identify the sources and the CPU. numba alone misses edits to a callee's file."""
    digest = hashlib.sha256(repr(cpu_target.target_context.codegen().magic_tuple()).encode())
    digest.update(numba.__version__.encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


class _BuildCache(caching.FunctionCache):
    """One file per build, so unlike nodes sharing a disk never overwrite each other."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = caching.IndexDataCacheFile(
            cache_path=self._cache_path,
            filename_base=f"{self._impl.filename_base}.{_build_digest()}",
            source_stamp=_build_digest(),
        )

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):  # a damaged entry only costs a compilation
            return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # so does a full or read-only disk
            super().save_overload(sig, data)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point on first use, and cache it wherever a directory is writable."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):
        dispatcher._cache = _BuildCache(function)
    return dispatcher
