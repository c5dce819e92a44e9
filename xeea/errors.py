"""Warnings, and checks of arguments whose messages name the cause and the fix."""

import difflib
import inspect
import numbers
import warnings
from collections.abc import Collection, Iterable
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


def warn(message: str, category: type[Warning] = XeeaWarning) -> None:
    """Warn at the user's own line."""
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


def as_list(items: Any) -> list[Any]:
    """Nothing, one item or several."""
    if items is None:
        return []
    return list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if any(isinstance(value, str) and value == choice for choice in choices):
        return
    close = difflib.get_close_matches(str(value).lower(), [str(c) for c in choices], n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise ValueError(f"{name}={value!r} is not known. Choose from {listing(choices, 40)}.{hint}")


def check_integer(name: str, value: Any, least: int) -> int:
    whole = isinstance(value, numbers.Real) and float(value).is_integer()
    if isinstance(value, bool) or not whole or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_fraction(name: str, value: Any, example: float) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, such as {example}, not {value!r}.")
    return float(value)


def check_flag(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_years(name: str, value: Any) -> tuple[int, int]:
    """An inclusive range of years."""
    pair = tuple(value) if isinstance(value, Iterable) else ()
    if len(pair) != 2 or not all(isinstance(y, numbers.Real) for y in pair) or pair[0] > pair[1]:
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
