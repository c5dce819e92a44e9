"""A number in each cell of a fit that ties it to the attributes that say what it means.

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


def definition(attrs: Mapping[Any, Any]) -> int:
    text = repr([str(attrs.get(name, "")) for name in _DEFINING])
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4], "little") % _PRIME


def checksum(defined: int, log_likelihood: np.ndarray) -> np.ndarray:
    salt = np.floor(np.nan_to_num(log_likelihood, neginf=0.0) * 1e3) % _SALTS  # varies by cell
    return salt * _PRIME + (salt**3 + defined) % _PRIME


def matches(checksums: np.ndarray, defined: int) -> np.ndarray:
    salt, check = np.divmod(checksums.astype(float), _PRIME)
    return np.asarray(check == (salt**3 + defined) % _PRIME)


def redefined(checksums: Any, old: int, new: int) -> Any:
    """Those that matched ``old`` match ``new``, and the others stay wrong."""
    return checksums // _PRIME * _PRIME + (checksums % _PRIME - old + new) % _PRIME
