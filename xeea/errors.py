"""Warnings, and checks of arguments whose messages name the cause and the fix."""

import difflib
import inspect
import itertools
import math
import numbers
import re
import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_PACKAGE = str(Path(__file__).parent)


class XeeaWarning(UserWarning):
    """Data were left out or masked, or a result rests on little.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", xeea.XeeaWarning)
    """


class TooLargeError(MemoryError, ValueError):
    """A request that cannot fit in memory."""


RELAY_TOPIC = "xeea-warnings"  # of Dask's events, and the name of the plugin that asks for them
_LISTENERS: list[tuple[Callable[[str], Any], set[str]]] = []


@contextmanager
def listening(hear: Callable[[str], Any]) -> Iterator[None]:
    """Meanwhile each warning is given once, whatever numbers it quotes, and goes to ``hear``."""
    _LISTENERS.append(listener := (hear, set[str]()))
    try:
        yield
    finally:
        _LISTENERS[:] = [other for other in _LISTENERS if other is not listener]


def _kind(message: str) -> str:
    return re.sub(r"('[^']*')|-?\d[\d.,e+-]*", r"\1", message)


def own_worker() -> Any:
    """The Dask worker whose task this is, if it is one."""
    try:
        return sys.modules["distributed"].get_worker()
    except (KeyError, AttributeError, ValueError):
        return None


def _relayed(message: str, category: type[Warning]) -> bool:
    """From a task on a cluster to the client, since nobody reads a worker's log."""
    if (worker := own_worker()) is None:
        return False
    if (plugin := worker.plugins.get(RELAY_TOPIC)) is None:
        sys.modules["distributed"].warn(message, category)
    elif _kind(message) not in plugin.told:
        plugin.told.add(_kind(message))
        worker.log_event(RELAY_TOPIC, message)
    return True


def warn(message: str, category: type[Warning] = XeeaWarning, of_the_data: bool = True) -> None:
    """Warn at the user's own line. What is ``of_the_data`` stays in what is being saved."""
    if _relayed(message, category):
        return
    listeners = list(_LISTENERS) if of_the_data else []
    repeated = any(_kind(message) in heard for _, heard in listeners)
    for hear, heard in listeners:
        if _kind(message) not in heard:
            heard.add(_kind(message))
            hear(message)
    if repeated:
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


_TOLD: set[str] = set()


def warn_once(message: str) -> None:
    """A plain `UserWarning`, repeated only if the user's filters ask for every warning.

    Python's own memory of warnings is wiped whenever a library touches the filters.
    """
    actions = (
        action
        for action, pattern, category, module, _ in warnings.filters
        if issubclass(UserWarning, category)
        and not module
        and (not pattern or pattern.match(message))
    )
    action = next(actions, "default")
    if action in ("always", "error") or message not in _TOLD:
        warn(message, UserWarning)
    if action != "ignore":
        _TOLD.add(message)


def listing(items: Iterable[Any], most: int = 8) -> str:
    shown = [repr(str(item)) if isinstance(item, str) else str(item) for item in items]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return (", ".join(shown[:most]) or "none") + more


_MOST_ITEMS = 10**6


def check_length(name: str, items: Any) -> None:
    """Before a range is spelled out."""
    if isinstance(items, range) and items[_MOST_ITEMS:]:
        raise ValueError(f"{name} has over {_MOST_ITEMS:,} entries. Pass only those that you mean.")


def as_list(items: Any, name: str = "An argument") -> list[Any]:
    """Nothing, one item or several."""
    if items is None:
        return []
    if not isinstance(items, Iterable) or isinstance(items, str) or getattr(items, "ndim", 1) == 0:
        return [items]
    listed = list(itertools.islice(items, _MOST_ITEMS + 1))
    check_length(name, range(len(listed)))
    return listed


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if any(isinstance(value, str) and value == choice for choice in choices):
        return
    close = difflib.get_close_matches(str(value).lower(), [str(c) for c in choices], n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise ValueError(f"{name}={value!r} is not known. Choose from {listing(choices, 40)}.{hint}")


def _is_finite(value: Any) -> bool:
    return isinstance(value, numbers.Real) and value == value and value not in (math.inf, -math.inf)


def check_number(name: str, value: Any, least: float = -1e300, most: float = 1e300) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not least <= value <= most:  # type: ignore[operator]
        span = f" from {least:g} to {most:g}" if most < 1e300 else f" of at least {least:g}"
        raise ValueError(f"{name} must be a finite number{span * (least > -1e300)}, not {value!r}.")
    return float(value)


def check_integer(name: str, value: Any, least: int, most: float = 2**31 - 1) -> int:
    whole = _is_finite(value) and value % 1 == 0
    if isinstance(value, bool) or not whole or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if value > most:
        raise ValueError(f"{name} must be at most {most:,}, which is already more than any use.")
    return int(value)


def check_seed(value: Any) -> int:
    return check_integer("seed", value, 0, 2**256)


def check_fraction(name: str, value: Any, example: float) -> float:
    if not isinstance(value, numbers.Real) or not 0 < value < 1:  # type: ignore[operator]
        raise ValueError(f"{name} must lie between 0 and 1, such as {example}, not {value!r}.")
    return float(value)


def check_flag(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_years(name: str, value: Any) -> tuple[int, int]:
    """An inclusive range of years."""
    pair = tuple(itertools.islice(value, 3)) if isinstance(value, Iterable) else ()
    if (
        len(pair) != 2
        or not all(_is_finite(y) and abs(y) < 1e15 for y in pair)
        or pair[0] > pair[1]
    ):
        raise ValueError(
            f"{name} must be a first and a last year, such as (1951, 1980), not {value!r}."
        )
    return int(pair[0]), int(pair[1])


def exactly_one(**arguments: Any) -> str:
    """The name of the one argument that is not None."""
    given = [name for name, value in arguments.items() if value is not None]
    if len(given) != 1:
        raise ValueError(f"Pass exactly one of {listing(arguments)}; you passed {listing(given)}.")
    return given[0]
