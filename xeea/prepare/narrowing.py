"""Read less of an archive, where a step needs only a season or a region of it."""

import weakref
from typing import Any, Protocol


class Source(Protocol):
    def narrowed(self, indices: dict[int, Any]) -> Any:
        """A Dask array of those entries, by axis."""


# By the name of its Dask array, whose graph keeps it alive.
SOURCES: weakref.WeakValueDictionary[str, Source] = weakref.WeakValueDictionary()


def narrowed(array: Any, indices: dict[int, Any]) -> Any:
    """Those entries of ``array``, if it is a whole archive and can skip the rest; else None."""
    source = SOURCES.get(getattr(array, "name", ""))
    return source and source.narrowed(indices)
