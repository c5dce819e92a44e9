"""Which cells of a map show a change, with the false discovery rate controlled."""

import numpy as np
import xarray as xr
from scipy import stats

from xeea.analysis.storage import layout
from xeea.errors import check_fraction


def _discoveries(p_values: np.ndarray, n_axes: int, rate: float) -> np.ndarray:
    maps = p_values.reshape(*p_values.shape[: p_values.ndim - n_axes], -1)
    found = np.zeros(maps.shape, bool)
    for index in np.ndindex(maps.shape[:-1]):
        tested = ~np.isnan(maps[index])
        if tested.any():
            found[index][tested] = stats.false_discovery_control(maps[index][tested]) <= rate
    return found.reshape(p_values.shape)


def significant(data: xr.Dataset, rate: float) -> xr.DataArray:
    """See `xeea.accessor.Accessor.significant`."""
    p_value = layout.require(data, "result", "The Dataset").p_value
    cells = layout.cell_dims(data)
    if p_value.chunks is not None:
        p_value = p_value.chunk(dict.fromkeys(p_value.dims, 1) | dict.fromkeys(cells, -1))
    found = xr.apply_ufunc(
        _discoveries,
        p_value,
        kwargs={"n_axes": len(cells), "rate": check_fraction("rate", rate, 0.05)},
        input_core_dims=[cells],
        output_core_dims=[cells],
        dask="parallelized",
        output_dtypes=[bool],
    )
    found.attrs = {"long_name": "significant change", "false_discovery_rate": rate}
    return found.rename("significant").transpose(*p_value.dims)
