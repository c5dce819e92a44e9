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
from numba.extending import intrinsic


def _can_drop_runtime() -> bool:
    """Without its runtime a function counts no references in hot loops. The option is private."""
    with suppress(ImportError, AttributeError):
        from numba.core.cpu import CPUTargetOptions

        return hasattr(CPUTargetOptions, "_nrt")
    return False


_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_OPTIONS |= {"_nrt": False} if _can_drop_runtime() else {}

inlined: Any = numba.njit(**_OPTIONS, no_cpython_wrapper=True, forceinline=True)
helper: Any = numba.njit(**_OPTIONS, no_cpython_wrapper=True, forceinline=False)
# For a function with one caller. LLVM then optimises it, and all that it calls, only once.
merged: Any = numba.njit(**_OPTIONS, inline="always")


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
def build_digest(folder: Path = Path(__file__).parent) -> str:
    """Identify the sources and the CPU. numba alone misses edits to a callee's file."""
    from numba.core.registry import cpu_target

    digest = hashlib.sha256(repr(cpu_target.target_context.codegen().magic_tuple()).encode())
    digest.update(numba.__version__.encode())
    for source in sorted(folder.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


def _build_cache(function: Callable[..., Any]) -> Any:
    """One file per build, so unlike nodes sharing a disk never overwrite each other."""
    from numba.core import caching

    class BuildCache(caching.FunctionCache):
        def load_overload(self, sig: Any, target_context: Any) -> Any:
            with suppress(Exception):  # a damaged entry only costs a compilation
                return super().load_overload(sig, target_context)

        def save_overload(self, sig: Any, data: Any) -> None:
            with suppress(Exception):  # so does a full or read-only disk
                super().save_overload(sig, data)

    cache = BuildCache(function)
    del cache._cache_file  # fails if numba keeps its index elsewhere, where it could go stale
    cache._cache_file = caching.IndexDataCacheFile(
        cache_path=cache._cache_path,
        filename_base=f"{cache._impl.filename_base}.{build_digest()}",
        source_stamp=build_digest(),
    )
    return cache


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point on first use, and cache it if possible."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with suppress(Exception):  # nowhere is writable, or numba's private names have changed
        dispatcher._cache = _build_cache(function)
    return dispatcher
