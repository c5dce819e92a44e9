"""Numbers that stand for missing data."""

from typing import Any

import numpy as np
import xarray as xr

from xeea.errors import warn
from xeea.stats.kernels.fields import ABOVE_SENTINELS, LARGE, SENTINELS

FILL_EXAMPLES = "infinite or fill values (such as 1e20 or -999.9)"
_DECLARING = ("_FillValue", "missing_value", "fill_value", "nodata", "nodatavals")
_PACKING = ("scale_factor", "add_offset")


def is_fill(values: Any) -> Any:
    """True for infinities, values from 1e19, and -99.9, -999 and their kin in either precision."""
    suspect = np.abs(values) >= LARGE
    if isinstance(values, np.ndarray) and not (values <= ABOVE_SENTINELS).any():
        return suspect
    for sentinel in SENTINELS:
        suspect = suspect | (np.abs(values - sentinel) < 1e-7 * -sentinel)
    return suspect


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
