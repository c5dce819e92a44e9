"""What the layers of a Dask graph tell of an array's past."""

from collections.abc import Iterable, Mapping
from typing import Any

# How the names of layers start: those that read an archive or reduce days, and two later steps.
ARCHIVE, YEARLY, REGROUPED, TILED = "archive-", "yearly-", "regrouped-", "xeea-"


def upstream(
    dependencies: Mapping[str, set[str]], ends: Iterable[str], stop: tuple[str, ...] = ()
) -> set[str]:
    """The layers ``ends`` and all that they need, but not through names that start as ``stop``."""
    found, waiting = set(), list(ends)
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += () if name.startswith(stop) else dependencies.get(name, ())
    return found


def is_costly(array: Any) -> bool:
    """Whether a Dask array comes straight from daily data or an archive's files."""
    layers = upstream(array.dask.dependencies, array.__dask_layers__(), (REGROUPED, TILED))
    return any(name.startswith((ARCHIVE, YEARLY)) for name in layers)
