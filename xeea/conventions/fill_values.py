"""Numbers that stand for missing data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xeea.errors import warn
from xeea.stats.kernels.fields import ABOVE_SENTINELS, LARGE, SENTINELS

FILL_EXAMPLES = "infinite or fill values (such as 1e20 or -999.9)"
_DECLARING = ("_FillValue", "missing_value", "fill_value", "nodata", "nodatavals")
# Fill values in some archives, but real pressures, heights or discharges in others.
_NINES = np.array([99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 32767, 65535], "f4")
_PACKING = ("scale_factor", "add_offset")


def is_fill(values: Any) -> Any:
    """True for infinities, values from 1e19, and -99.9, -999 and their kin in either precision."""
    suspect = np.abs(values) >= LARGE
    if isinstance(values, np.ndarray) and not (values <= ABOVE_SENTINELS).any():
        return suspect
    for sentinel in SENTINELS:
        suspect = suspect | (np.abs(values - sentinel) < 1e-7 * -sentinel)
    return suspect


def may_hold_fill(values: np.ndarray) -> bool:
    """Far quicker than `is_fill`, and False for nearly all data."""
    low, high = (ufunc.reduce(values, axis=None, initial=0) for ufunc in (np.fmin, np.fmax))
    return bool(low <= ABOVE_SENTINELS or high >= LARGE)


def warn_of_fill_values(count: int, what: str = "The data") -> None:
    if count:
        warn(f"{what} holds {FILL_EXAMPLES}. They were treated as missing.")


def mask_fill_values(values: np.ndarray, what: str) -> np.ndarray:
    """Floats with NaN in their place, and a warning if there were any."""
    if values.dtype.kind != "f":
        values = values.astype(np.float64)
    fill = is_fill(values)
    warn_of_fill_values(fill.sum(), what)
    return np.where(fill, np.nan, values) if fill.any() else values


def warn_of_stray_values(
    names: Sequence[str], values: Sequence[np.ndarray], possible: tuple[float, float]
) -> None:
    """Of those in each source's (cell, run, year) that only their series shows to be no data."""
    for name, samples in zip(names, values, strict=True):
        low, high = (ufunc.reduce(samples, axis=(1, 2)) for ufunc in (np.fmin, np.fmax))
        nines = (high.astype(np.float32)[:, None] == _NINES).any(axis=1)
        for cell in np.flatnonzero(nines | (low < possible[0]) | (high > possible[1]))[:20]:
            own, top = samples[cell][~np.isnan(samples[cell])], high[cell]
            stray = (own < possible[0]) | (own > possible[1])
            if nines[cell] and (rest := own[own < top]).size:
                stray |= (own == top) & (top - rest.max() > 2 * np.ptp(rest))
            if 0 < 2 * stray.sum() < own.size:  # if most are, the units are wrong
                warn(
                    f"{name or 'The data'} holds values such as {own[stray][0]:g} that are "
                    "impossible in its units or look like fill values. They were fitted; if they "
                    "are no data, mask them with .where(...) first."
                )
                break


def decoded(variable: xr.Variable) -> xr.Variable:
    """Without the fill values and the packing that its own attributes declare."""
    attrs = dict(variable.attrs)
    if variable.dtype.kind not in "fiu" or not attrs.keys() & {*_DECLARING, *_PACKING}:
        return variable
    declared = [np.ravel(attrs.pop(name, ())).tolist() for name in _DECLARING]
    for fill in {float(v) for vs in declared for v in vs if v not in (None, "") and v == v}:
        variable = variable.where(variable != fill)
    factor, offset = attrs.pop("scale_factor", 1), attrs.pop("add_offset", 0)
    if (factor, offset) != (1, 0):
        variable = variable.astype(np.float64) * factor + offset
    return xr.Variable(variable.dims, variable.data, attrs)
