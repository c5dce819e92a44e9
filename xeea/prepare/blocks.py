"""One extreme a year from daily data."""

import numbers
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.array.overlap import ensure_minimum_chunksize, overlap_internal

from xeea.conventions.fill_values import mask_fill_values
from xeea.conventions.roles import find_time
from xeea.errors import as_list, check_choice, check_integer, listing
from xeea.prepare.days import days_in_months, to_days
from xeea.prepare.runs import map_steps, reduce_runs, run_starts

_EXTREMES = {"maximum": np.fmax, "minimum": np.fmin}


def _season(months: int | Sequence[int] | None) -> list[int]:
    """The months in the order in which they pass."""
    given = list(range(1, 13)) if months is None else np.ravel(months).tolist()
    if not given or not set(given) <= set(range(1, 13)) or len(set(given)) < len(given):
        raise ValueError(f"months must be distinct numbers from 1 to 12, not {months!r}.")
    given = [int(month) for month in given]
    starts = [month for month in given if (month - 2) % 12 + 1 not in given]
    first = starts[0] if starts else given[0]
    return sorted(given, key=lambda month: (month - first) % 12)


def _chunk_summary(
    extreme: str,
    window: int,
    values: np.ndarray,
    block: np.ndarray,
    counts: np.ndarray,
    ends_window: np.ndarray,
) -> np.ndarray:
    """For each block that a chunk touches, its extreme sum and then its number of valid days.

    ``values`` may begin with the last days of the chunk before.
    """
    values = mask_fill_values(values, "The data")
    n, lead = len(block), values.shape[-1] - len(block)
    sums = values[..., lead:].astype(np.float64)
    starts = run_starts(block)
    n_valid = np.add.reduceat(~np.isnan(sums) & counts, starts, axis=-1, dtype=np.int32)
    for back in range(1, window):
        skip = min(max(back - lead, 0), n)
        sums[..., skip:] += values[..., lead + skip - back : lead + n - back] if skip < n else 0
    sums[..., ~ends_window] = np.nan
    extremes = _EXTREMES[extreme].reduceat(sums, starts, axis=-1)
    return np.stack([extremes, n_valid], axis=-1).reshape(*sums.shape[:-1], 2 * len(starts))


def _merge_summaries(
    extreme: str, least_days: dict[int, float], summaries: np.ndarray, block: np.ndarray
) -> np.ndarray:
    starts = run_starts(block[::2])
    extremes = _EXTREMES[extreme].reduceat(summaries[..., ::2], starts, axis=-1)
    n_valid = np.add.reduceat(summaries[..., 1::2], starts, axis=-1)
    return np.where(n_valid >= [least_days[year] for year in block[::2][starts]], extremes, np.nan)


def _summaries(
    extreme: str, window: int, values: Any, block: np.ndarray, *flags: np.ndarray
) -> tuple[Any, np.ndarray]:
    """Reduce each chunk where it lies, and say to which block each result belongs."""
    summarise = partial(_chunk_summary, extreme, window)
    if isinstance(values, np.ndarray):
        return summarise(values, block, *flags), np.repeat(np.unique(block), 2)
    axis, lead = values.ndim - 1, min(window - 1, len(block))
    steps = ensure_minimum_chunksize(max(lead, 1), values.chunks[-1])
    values = values.rechunk({axis: steps}, method="tasks")
    if lead and len(steps) > 1:
        values = overlap_internal(values, {axis: (lead, 0)})
    touched = [np.repeat(np.unique(part), 2) for part in np.split(block, np.cumsum(steps)[:-1])]
    by_step = [dask.array.from_array(array, chunks=(steps,)) for array in (block, *flags)]
    summaries = map_steps(summarise, values, *by_step, lengths=tuple(map(len, touched)))
    return summaries, np.concatenate(touched)


def block_extremes(
    data: xr.DataArray,
    extreme: str,
    window: int,
    months: int | Sequence[int] | None,
    how: str,
    max_missing: float,
    keep_years: int | Iterable[int] | None,
    daily: str | None,
) -> xr.DataArray:
    """See `xeea.accessor.Accessor.block_maxima`."""
    window, season = check_integer("window", window, 1), _season(months)
    check_choice("how", how, ("mean", "sum"))
    if not isinstance(max_missing, numbers.Real) or not 0 <= max_missing <= 1:
        raise ValueError(f"max_missing is a share of days from 0 to 1, not {max_missing!r}.")
    time = find_time(data, "The data")
    days = to_days(data, time, daily, how)
    crosses_new_year = season[-1] < season[0]
    in_season = np.isin(days.month, season)
    if not in_season.any():
        raise ValueError(f"The data have no day in the months {listing(season)}.")
    block = days.year + (crosses_new_year & (days.month >= season[0]))
    block = np.clip(block, block[in_season].min(), block[in_season].max())

    # A window needs consecutive days, all in the season, and belongs to the block of the last.
    number = np.where(in_season, days.number, -np.inf)
    unbroken = np.concatenate([[False], number[1:] == number[:-1] + 1]) & in_season
    steps = np.arange(len(block))
    ends_window = in_season & (steps - np.maximum.accumulate(steps * ~unbroken) >= window - 1)
    if not ends_window.any():
        raise ValueError(f"The season has no {window} consecutive days. Shorten the window.")

    years = np.unique(block).tolist()
    kept = as_list(keep_years)
    if unknown := [year for year in kept if year not in years]:
        raise ValueError(f"keep_years names {listing(unknown)}, which the data do not reach.")
    least_days = {}
    for year in years:
        lengths = (
            days_in_months(
                days.calendar, year - (crosses_new_year and month >= season[0]), month, 1
            )
            for month in season
        )
        least_days[year] = 0.0 if year in kept else (1 - max_missing) * sum(lengths) - 1e-9
    summaries, owner = _summaries(extreme, window, days.values, block, in_season, ends_window)
    extremes = reduce_runs(partial(_merge_summaries, extreme, least_days), summaries, owner)

    index = f"{extreme} of the {window}-day {how}" if window > 1 else f"daily {extreme}"
    attrs = {key: data.attrs[key] for key in ("units", "units_metadata") if key in data.attrs}
    result = xr.DataArray(
        extremes / window if how == "mean" else extremes,
        dims=[*(dim for dim in data.dims if dim != time), time],
        coords={name: c for name, c in data.coords.items() if time not in c.dims} | {time: years},
        attrs=attrs
        | {"long_name": f"yearly {index} of {data.attrs.get('long_name', data.name or 'the data')}"}
        | {"block_index": index, "block_months": " ".join(map(str, season))},
    ).rename(data.name)
    return result.reindex({time: np.arange(years[0], years[-1] + 1)}).transpose(*data.dims)
