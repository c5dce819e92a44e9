"""Stack data from several sources, padding ragged years and members with NaN."""

import itertools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xeea.conventions import grids, meaning
from xeea.conventions.calendars import moved
from xeea.conventions.description import ASSUMED, Description, assumptions, converted
from xeea.conventions.intake import measured
from xeea.conventions.periods import DEFAULT, Periods
from xeea.conventions.roles import (
    MEMBER_LABEL,
    PLACE_DIMS,
    find_role,
    find_time,
    labels,
    sort_members,
)
from xeea.errors import listing, warn
from xeea.execution.layers import is_costly
from xeea.prepare.space.regrid import nearest_cells, on_one_grid

_Variables = dict[Hashable, Description]


def _common_chunks(sources: dict[str, xr.Dataset]) -> dict[Hashable, Any]:
    """One chunking for all, since concatenating unlike ones cuts each at all their boundaries."""
    chunks: dict[Hashable, Any] = {}
    for data in sources.values():
        for array in data.data_vars.values():
            for dim, lengths in array.variable.chunksizes.items():
                if len(lengths) > len(chunks.setdefault(dim, lengths)):
                    chunks[dim] = lengths
    return chunks


def _joined_labels(sources: dict[str, xr.Dataset], time: str, member: str) -> dict[Hashable, Any]:
    """The union of the labels along each dimension where sources differ."""
    most = max(data.sizes.get(member, 0) for data in sources.values())
    joined: dict[Hashable, Any] = {member: np.arange(most)} if most else {}
    for dim in set(next(iter(sources.values())).indexes) - {member}:
        first, *others = (data.indexes[dim] for data in sources.values() if dim in data.indexes)
        if not all(first.equals(other) for other in others):
            every = first.append(others).unique()
            joined[dim] = every.sort_values() if dim == time else every
    return joined


def _shared_coords(sources: dict[str, xr.Dataset]) -> dict[Hashable, xr.Variable]:
    """Auxiliary coordinates from the first source that has them, but no scalars that differ."""
    coords: dict[Hashable, xr.Variable] = {}
    differing = set()
    for data in sources.values():
        for name in (name for name in data.coords if name not in data.indexes):
            coord = data[name].variable
            known = coords.setdefault(name, coord)
            in_memory = known.chunks is None and coord.chunks is None
            everywhere = all(name in other.coords for other in sources.values())
            if coord.ndim == 0 and not (everywhere and in_memory and known.equals(coord)):
                differing.add(name)
            elif in_memory and known.dims == coord.dims and known.isnull().any():
                coords[name] = known.fillna(coord)
    return {name: coord for name, coord in coords.items() if name not in differing}


def _places(sources: dict[str, xr.Dataset], dim: str) -> dict[Hashable, xr.Variable]:
    """Each station's own latitude and longitude, if all have them."""
    found = [
        [data[n].variable for n in grids.find_lat_lon(data) or ()] for data in sources.values()
    ]
    if not all(pair and pair[0].ndim == pair[1].ndim == 0 for pair in found):
        return {}
    return {
        n: xr.Variable.concat(parts, dim) for n, *parts in zip(("lat", "lon"), *found, strict=True)
    }


def _padded(data: xr.Dataset, wanted: Mapping[Hashable, Any]) -> xr.Dataset:
    """Where lazy values only lack the ends. Unlike `reindex`, that leaves their chunks alone."""
    for dim, labels_wanted in wanted.items():
        places = pd.Index(labels_wanted).get_indexer(data.indexes[dim])
        ends = places[0], len(labels_wanted) - 1 - places[-1]
        along = [v for name, v in data.variables.items() if dim in v.dims and name != dim]
        only_floats = all(v.chunks is not None and v.dtype.kind == "f" for v in along)
        if only_floats and any(ends) and (np.diff(places) == 1).all() and places[0] >= 0:
            data = (
                data.drop_vars([dim])
                .pad({dim: ends}, keep_attrs=True)
                .assign_coords({dim: labels_wanted})
            )
    return data


def concatenate(
    sources: dict[str, xr.Dataset], dim: str, time: str, member: str, fill: Mapping[str, Any]
) -> xr.Dataset:
    """Join on labels, and on position along ``member``. ``fill`` pads in place of NaN."""
    joined = _joined_labels(sources, time, member)
    padded = {}
    for name, data in sources.items():
        if member in data.dims:
            data = data.assign_coords({member: np.arange(data.sizes[member])})
        wanted = {d: index for d, index in joined.items() if d in data.dims}
        data = data if fill else _padded(data, wanted)
        padded[name] = data.reindex(wanted, fill_value=dict(fill), copy=False)
    chunks = _common_chunks(padded)
    lazy = [v.data for data in padded.values() for v in data.values() if v.chunks is not None]
    # fit needs a cell's years together. Costly ones stay apart, to be read only if needed.
    if next(iter(padded.values()))[time].dtype.kind == "i" and not any(map(is_costly, lazy)):
        chunks |= {time: -1, member: -1}
    parts = [data.reset_coords(drop=True) for data in padded.values()]
    for part in parts:
        for key, array in list(part.data_vars.items()):
            if array.chunks is not None:
                part[key] = array.chunk({d: chunks[d] for d in array.dims})
    stacked = xr.concat(parts, dim, data_vars="all", coords="minimal", join="exact")
    stacked = stacked.drop_vars(member, errors="ignore").drop_encoding().drop_attrs(deep=False)
    coords = _shared_coords(padded) | (_places(padded, dim) if dim in PLACE_DIMS else {})
    return stacked.assign_coords(coords | {dim: list(sources)})


def _described(name: str, source: xr.Dataset | xr.DataArray, variable: Hashable) -> _Variables:
    """Its variables in time, without bounds and grid mappings."""
    what = repr(name)
    data = source.to_dataset(name=variable) if isinstance(source, xr.DataArray) else source
    if several := find_role(data, "product") or find_role(data, "model"):
        if data.sizes[several] > 1:
            raise ValueError(f"{what} already has a {several!r} dimension. Give each its own name.")
        data = data.isel({several: 0}, drop=True)
    time, member = find_time(data, what), find_role(data, "member")
    data = measured(data, [time], what).drop_vars(
        ["product", "model", "source_id"], errors="ignore"
    )
    if not data.data_vars:
        raise ValueError(f"{what} has no variable along {time!r}. Pass the data themselves.")
    data = sort_members(data, member) if member else data
    own = source.name if isinstance(source, xr.DataArray) else None
    return {n: Description(a.rename(own or n), time, what) for n, a in data.data_vars.items()}


def _levels_agree(first: xr.DataArray, second: xr.DataArray) -> bool:
    """If so, one that does not say that it holds anomalies is taken to."""
    if first.chunks is not None or second.chunks is not None:
        return False
    return bool(
        abs(first.mean() - second.mean()) <= 3 * max(float(first.std()), float(second.std()), 1)
    )


def _centred(own: Periods, every: list[Periods]) -> Periods:
    """Hours stamped in their middles need no bounds alone, but do beside a source that has some."""
    if own.cadence != "sub-daily" or own.origin != DEFAULT or own.is_ambiguous:
        return own
    half = (own.end - own.start) // 2
    fits = any(o.origin != DEFAULT and np.isin(own.start - half, o.start).any() for o in every)
    return own._replace(start=own.start - half, end=own.end - half) if fits else own


def _on_one_axis(every: list[Description]) -> list[xr.DataArray]:
    """Years always join. Finer steps do by their periods, under their own stamps if those agree."""
    periods = [about.periods for about in every]
    if not any(one.is_subannual for one in periods):
        return [about.yearly("data.eea.block_maxima()") for about in every]
    periods = [_centred(one, periods) for one in periods]
    keys = [one.start if one.cadence == "sub-daily" else one.slots for one in periods]
    types = {
        (p.cadence, p.calendar, a.given[a.time].dtype.kind)
        for a, p in zip(every, periods, strict=True)
    }
    overlaps = [key[(keys[0].min() <= key) & (key <= keys[0].max())] for key in keys]
    if len(types) > 1 or any(np.isin(own, keys[0]).sum() < 0.9 * len(own) for own in overlaps):
        raise ValueError(
            "The sources differ in calendar or time stamps, so they cannot share a time axis. "
            "Make each yearly first, with .eea.block_maxima() or xeea.gmst, then combine."
        )
    pairs = np.unique(
        np.concatenate([[k, p.stamp] for k, p in zip(keys, periods, strict=True)], 1), axis=1
    )
    agree = all(len(np.unique(row)) == len(row) for row in pairs)
    arrays = []
    for about, own, key in zip(every, periods, keys, strict=True):
        array, time = about.values(), about.time
        if own.calendar.is_dated:
            said = {k: v for k, v in array[time].attrs.items() if k != "bounds"}
            own = own if agree else own._replace(stamp=key)
            stamps = moved(array[time].values, own.stamp - about.periods.stamp)
            array = array.assign_coords({time: (time, stamps, said)})
            is_said = any(one.origin != DEFAULT for one in periods)
            array = own.attached(array, time) if is_said else array
        arrays.append(array)
    return arrays


def _in_common_units(
    variable: Hashable, having: dict[str, Description], arrays: dict[str, xr.DataArray]
) -> dict[str, xr.DataArray]:
    first = next((name for name, about in having.items() if about.kind.units), next(iter(having)))
    anomalies = any(about.kind.is_difference for about in having.values())
    target = having[first].kind._replace(is_difference=anomalies)
    # One of each kind stands for the rest, so that a difference is told once.
    kinds = {str(meaning.meaning_of(array.attrs)): name for name, array in arrays.items()}
    for one, another in itertools.combinations(kinds.values(), 2):
        what, other = f"{variable!r} of {another!r}", f"that of {one!r}"
        agree = _levels_agree(arrays[another], arrays[one])
        meaning.check_alike(arrays[another].attrs, arrays[one].attrs, what, other, agree)
    attrs, assumed, found = dict(arrays[first].attrs), [], {}
    for name, about in having.items():
        array, attrs = arrays[name], meaning.meaning_of(arrays[name].attrs) | attrs
        lines = array.attrs.get(ASSUMED, "").splitlines()
        lines += [f"It has no units, and is in {target.units}."] * bool(
            target.units and not about.kind.units
        )
        assumed += [f"{name}: {line}" for line in lines]
        days = about.days
        if days is not None and not about.periods.is_subannual:
            days = days[np.argsort(about.periods.years)]
        by_step = None if days is None else xr.Variable(about.time, days)
        found[name] = converted(
            array, target, f"{variable!r} of {name!r}", f"that of {first!r} is", by_step
        )
    attrs = {k: v for k, v in attrs.items() if k != ASSUMED} | assumptions(more=assumed)
    return {name: array.drop_attrs(deep=False).assign_attrs(attrs) for name, array in found.items()}


def _conformed(sources: dict[str, _Variables]) -> dict[str, xr.Dataset]:
    """Masked, on one kind of time axis, and in the first source's units."""
    every = {(name, v): about for name, own in sources.items() for v, about in own.items()}
    arrays = dict(zip(every, _on_one_axis(list(every.values())), strict=True))
    found: dict[str, dict[Hashable, xr.DataArray]] = {name: {} for name in sources}
    for variable in dict.fromkeys(variable for _, variable in every):
        having = {name: own[variable] for name, own in sources.items() if variable in own}
        if lacking := [name for name in sources if name not in having]:
            warn(f"{listing(lacking)} has no variable {variable!r}, which is NaN there.")
        own = {name: arrays[name, variable] for name in having}
        for name, array in _in_common_units(variable, having, own).items():
            found[name][variable] = array.rename(variable)
    return {
        name: xr.merge(own.values(), "override", "outer").drop_attrs(deep=False)
        for name, own in found.items()
    }


def _member_coords(sources: dict[str, xr.Dataset], dim: str, member: str) -> dict[str, Any]:
    """The members' labels: one list if every ensemble starts like the largest, else one each."""
    own = [labels(data, member) if member in data.dims else [] for data in sources.values()]
    largest = next(d for d in sources.values() if d.sizes.get(member) == max(map(len, own)))
    longest = labels(largest, member)
    if all(names == longest[: len(names)] for names in own):
        return {member: largest[member].variable}
    table = [names + [""] * (len(longest) - len(names)) for names in own]
    return {member: np.arange(len(longest)), MEMBER_LABEL: ((dim, member), np.array(table))}


def stack_data(
    given: dict[str, xr.Dataset | xr.DataArray],
    dim: str,
    like: xr.Dataset | xr.DataArray | None,
    max_distance: float | None,
) -> xr.Dataset | xr.DataArray:
    """See `xeea.combine`."""
    arrays = [source for source in given.values() if isinstance(source, xr.DataArray)]
    only_arrays = len(arrays) == len(given)
    described = {
        name: _described(
            name, s, "value" if only_arrays or isinstance(s, xr.Dataset) else s.name or "value"
        )
        for name, s in given.items()
    }
    sources = _conformed(described)
    time = find_time(next(iter(sources.values())), "The first source")
    member = next(filter(None, (find_role(data, "member") for data in sources.values())), "member")
    for name, data in sources.items():
        roles = {find_time(data, name): time, find_role(data, "member"): member}
        data = data.drop_vars([member] if member not in data.dims else [], errors="ignore")
        data = data.rename({old: new for old, new in roles.items() if old and old != new})
        sources[name] = data if like is None else nearest_cells(data, like, name, max_distance, {})
    sources = on_one_grid(sources, {time, member})

    pooled = {n for data in sources.values() for n, v in data.data_vars.items() if member in v.dims}
    coords = _member_coords(sources, dim, member) if pooled else {}
    for name, data in sources.items():
        if member not in data.dims:  # a single run: pad it, where broadcasting would repeat it
            sources[name] = data.assign(
                {n: data[n].expand_dims(member) for n in pooled if n in data}
            )
    stacked = concatenate(sources, dim, time, member, {}).assign_coords(coords)
    return stacked["value"].rename(arrays[0].name) if only_arrays else stacked
