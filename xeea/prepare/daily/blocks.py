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
from xeea.prepare.daily.days import days_in_months, to_days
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


def _extreme_sums(
    extreme: str, window: int, values: np.ndarray, block: np.ndarray, ends_window: np.ndarray
) -> np.ndarray:
    """By block, over the windows that lie wholly in ``values``; ``block`` labels its last days."""
    sums = np.full((*values.shape[:-1], len(block)), np.nan)
    n_whole = min(len(block), values.shape[-1] - window + 1)
    if n_whole > 0:
        sums[..., -n_whole:] = values[..., -n_whole:]
        for back in range(1, window):
            sums[..., -n_whole:] += values[..., -n_whole - back : -back]
    sums[..., ~ends_window] = np.nan
    return _EXTREMES[extreme].reduceat(sums, run_starts(block), axis=-1)


def _chunk_summary(
    extreme: str,
    window: int,
    n_edge: int,
    values: np.ndarray,
    block: np.ndarray,
    counts: np.ndarray,
    ends_window: np.ndarray,
) -> np.ndarray:
    """Each block's extreme sum and number of valid days, between the chunk's edge days."""
    values = mask_fill_values(values, "The data")
    n_valid = np.add.reduceat(
        ~np.isnan(values) & counts, run_starts(block), axis=-1, dtype=np.int32
    )
    pairs = np.stack([_extreme_sums(extreme, window, values, block, ends_window), n_valid], axis=-1)
    summary = pairs.reshape(*values.shape[:-1], 2 * n_valid.shape[-1])
    first, last = values[..., :n_edge], values[..., len(block) - n_edge :]
    return np.concatenate([first, summary, last], axis=-1)


def _close_seam(
    extreme: str, window: int, edged: np.ndarray, block: np.ndarray, ends_window: np.ndarray
) -> np.ndarray:
    """Add the windows that began in the chunk before, whose last days precede ``edged``'s own."""
    n_edge = window - 1
    start = edged.shape[-1] - n_edge - 2 * len(run_starts(block))
    seam = _extreme_sums(extreme, window, edged[..., :start], block[:n_edge], ends_window[:n_edge])
    summary = edged[..., start:-n_edge].copy()
    touched = summary[..., : 2 * seam.shape[-1] : 2]
    _EXTREMES[extreme](touched, seam, out=touched)
    return summary


def _merge_summaries(
    extreme: str, least_days: dict[int, float], summaries: np.ndarray, block: np.ndarray
) -> np.ndarray:
    starts = run_starts(block[::2])
    extremes = _EXTREMES[extreme].reduceat(summaries[..., ::2], starts, axis=-1)
    n_valid = np.add.reduceat(summaries[..., 1::2], starts, axis=-1)
    return np.where(n_valid >= [least_days[year] for year in block[::2][starts]], extremes, np.nan)


def _summaries(
    extreme: str,
    window: int,
    values: Any,
    block: np.ndarray,
    in_season: np.ndarray,
    ends_window: np.ndarray,
) -> tuple[Any, np.ndarray]:
    """Reduce each chunk where it lies, and say to which block each result belongs."""
    if isinstance(values, np.ndarray):
        summary = _chunk_summary(extreme, window, 0, values, block, in_season, ends_window)
        return summary, np.repeat(np.unique(block), 2)
    axis, n_edge = values.ndim - 1, window - 1
    steps = ensure_minimum_chunksize(max(n_edge, 1), values.chunks[-1])
    touched = [np.repeat(np.unique(part), 2) for part in np.split(block, np.cumsum(steps)[:-1])]
    lengths = tuple(map(len, touched))
    blocks, counts, ends = (
        dask.array.from_array(array, chunks=(steps,)) for array in (block, in_season, ends_window)
    )
    summaries = map_steps(
        partial(_chunk_summary, extreme, window, n_edge),
        values.rechunk({axis: steps}, method="tasks"),
        blocks,
        counts,
        ends,
        lengths=tuple(length + 2 * n_edge for length in lengths),
    )
    if n_edge:
        # Overlapping the daily chunks themselves would keep each alive until its neighbour is read.
        edged = overlap_internal(summaries, {axis: (n_edge, 0)})
        close = partial(_close_seam, extreme, window)
        summaries = map_steps(close, edged, blocks, ends, lengths=lengths)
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
