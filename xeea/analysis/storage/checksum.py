"""A number in each cell that ties it to the attributes that say what it means.

xarray keeps the first Dataset's attributes when it concatenates, and all of them when it averages
or interpolates. The checksum no longer fits them after either. It is exact in single precision.
"""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

_PRIME, _SALTS = 16381, 1024
_DEFINING = (
    *("distribution", "link", "tail", "estimator", "covariates", "covariate_units", "units"),
    *("units_metadata", "block_index", "block_months", "block_days"),
)
_ASKED = ("method", "tail", "confidence", "event", "threshold", "return_period", "factual_year")


def _digest(parts: list[str]) -> int:
    return int.from_bytes(hashlib.sha256(repr(parts).encode()).digest()[:4], "little") % _PRIME


def definition(attrs: Mapping[Any, Any]) -> int:
    """Of a fit."""
    return _digest([str(attrs.get(name, "")) for name in _DEFINING])


def is_projection(attrs: Mapping[Any, Any]) -> bool:
    return any(str(name).startswith("further_warming") for name in attrs)


def question(attrs: Mapping[Any, Any]) -> int:
    """Of a result: what its sentences and labels take from its attributes."""
    asked = [str(attrs.get(name, "")) for name in _ASKED] + [str(is_projection(attrs))]
    return _digest(asked + [str(int(year)) for year in attrs.get("baseline", ())])


def checksum(defined: int, log_likelihood: np.ndarray) -> np.ndarray:
    salt = np.floor(np.nan_to_num(log_likelihood, neginf=0.0) * 1e3) % _SALTS  # varies by cell
    return salt * _PRIME + (salt**3 + defined) % _PRIME


def matches(checksums: np.ndarray, defined: int) -> np.ndarray:
    salt, check = np.divmod(checksums.astype(float), _PRIME)
    return np.asarray(check == (salt**3 + defined) % _PRIME)


def redefined(checksums: Any, old: int, new: int) -> Any:
    """Those that matched ``old`` match ``new``, and the others stay wrong."""
    return checksums // _PRIME * _PRIME + (checksums % _PRIME - old + new) % _PRIME
