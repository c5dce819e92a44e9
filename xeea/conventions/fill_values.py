"""Numbers that stand for missing data in files that do not declare them."""

from typing import Any

import numpy as np

from xeea.errors import warn

_SENTINELS = (-999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0)
FILL_EXAMPLES = "infinite or fill values (such as 1e20 or -999.9)"


def is_fill(values: Any) -> Any:
    """True for infinities, values from 1e19, and -999, -9999 and their kin in either precision."""
    suspect = np.abs(values) >= 1e19
    if isinstance(values, np.ndarray) and not (values <= max(_SENTINELS)).any():
        return suspect
    for sentinel in _SENTINELS:
        suspect = suspect | (np.abs(values - sentinel) < 1e-7 * -sentinel)
    return suspect


def mask_fill_values(values: np.ndarray, what: str) -> np.ndarray:
    """Floats with NaN in their place, and a warning if there were any."""
    if values.dtype.kind != "f":
        values = values.astype(np.float64)
    fill = is_fill(values)
    if not fill.any():
        return values
    warn(f"{what} holds {FILL_EXAMPLES}. They were treated as missing.")
    return np.where(fill, np.nan, values)
