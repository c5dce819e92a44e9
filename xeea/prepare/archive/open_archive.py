"""Splice the files of a CMIP or CORDEX archive into one lazy Dataset a model."""

import itertools
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xeea.conventions.masks import unmasked
from xeea.conventions.roles import FAMILY
from xeea.errors import listing
from xeea.prepare.archive import selection
from xeea.prepare.archive.pieces import Piece, pieces_of_datasets
from xeea.prepare.archive.scan import scan
from xeea.prepare.archive.selection import Report
from xeea.prepare.archive.spliced import Layer, spliced
from xeea.prepare.archive.times import RESOLUTIONS, as_index


class Archive(dict[str, xr.Dataset]):
    """Datasets by model. ``report`` is a table of what was left out or is incomplete, and why."""

    report: pd.DataFrame

    def _overview(self) -> tuple[pd.DataFrame, str]:
        rows = {}
        for name, data in self.items():
            years = data.time.dt.year if data.time.dtype.kind in "MO" else data.time
            others = [
                n
                for dim, n in next(iter(data.values())).sizes.items()
                if dim not in ("time", "member")
            ]
            rows[name] = {
                "members": data.sizes.get("member", 1),
                "years": f"{int(years[0])}-{int(years[-1])}",
                "grid": " by ".join(map(str, others)),
                "GB": round(data.nbytes / 1e9, 2),
            }
        note = f"Rows in .report, on what was left out or is incomplete: {len(self.report)}"
        return pd.DataFrame.from_dict(rows, "index").rename_axis("model"), note

    def __repr__(self) -> str:
        return "{}\n{}".format(*self._overview())

    def _repr_html_(self) -> str:
        table, note = self._overview()
        return f"{table.to_html()}<p>{note}</p>"


def _firsts(place: np.ndarray) -> np.ndarray:
    """Where each value first comes."""
    rising = (place[1:] > place[:-1]).all()
    return np.arange(len(place)) if rising else np.unique(place, return_index=True)[1]


def _layers(
    pieces: dict[int, Piece], line: list[str], axis: np.ndarray, resolution: int, report: Report
) -> list[Layer]:
    """One member on ``axis``. A run ends where its child begins, and a later version wins.

    What a padded piece hides goes into further layers, since its values may be NaN there.
    """
    layers = [Layer.empty(len(axis))]
    settled, begins = np.zeros(len(axis), bool), dict.fromkeys(line, len(axis))
    ranked = sorted(pieces, key=lambda j: (-line.index(pieces[j].experiment), pieces[j].version))
    for number in reversed(ranked):
        piece = pieces[number]
        place, known = np.searchsorted(axis, piece.times.digits // resolution), piece.times.steps
        branch = min(
            [len(axis), *(begins[child] for child in line[: line.index(piece.experiment)])]
        )
        steps = known if piece.padded else known[_firsts(place[known])]
        late, hidden = place[steps] >= branch, settled[place[steps]]
        for count, reason in [
            (piece.times.n_strays, "time steps far from all others in their file"),
            (len(known) - len(steps), "repeated time steps"),
            (hidden.sum(), "time steps that the scenario or a later version has"),
            ((late & ~hidden).sum(), "time steps after the scenario has branched off"),
        ]:
            if count:
                report.add(piece, f"left out: {count} {reason}")
        steps = steps[~late & ~hidden]
        if not piece.padded:
            settled[place[steps]] = True
            begins[piece.experiment] = min(begins[piece.experiment], place[known].min())
        for depth in range(len(place)):
            if not steps.size:
                break
            if depth == len(layers):
                layers.append(Layer.empty(len(axis)))
            first = steps[_firsts(place[steps])]
            free = first[layers[depth].owner[place[first]] < 0]
            layers[depth].owner[place[free]], layers[depth].step[place[free]] = number, free
            steps = np.setdiff1d(steps, free) if len(free) < len(steps) else steps[:0]
    return layers


def _note_members(by_member: dict[str, dict[int, Piece]], line: list[str], report: Report) -> None:
    physics = {m: "".join(re.findall(r"(?<=\d)p\d+", m)) for m in by_member}
    for member, own in by_member.items():
        first = next(iter(own.values()))
        for lacking in set(line) - {piece.experiment for piece in own.values()}:
            report.add(first, f"used as far as it goes: it has no {lacking} run", of_file=False)
        if len({selection.forcing_of(piece.experiment) for piece in own.values()}) > 1:
            report.add(
                first, f"joins {' to '.join(line[::-1])}, whose forcings differ", of_file=False
            )
        for later, earlier in itertools.pairwise(line):
            years = [
                [
                    int(f(p.times.digits[p.times.steps])) // 10**8
                    for p in own.values()
                    if p.experiment == name
                ]
                for name, f in ((earlier, np.max), (later, np.min))
            ]
            if all(years) and min(years[1]) > max(years[0]) + 1:
                reason = f"has a gap from {max(years[0]) + 1}, between {earlier} and {later}"
                report.add(first, reason, of_file=False)
        if any(piece.times.lacks_bounds for piece in own.values()):
            reason = "names time bounds that are not here, so its steps start at their stamps"
            report.add(first, reason, of_file=False)
        if physics[member] != next(iter(physics.values())):
            reason = f"used, but its physics {physics[member]} differ from those of other members"
            report.add(first, reason, of_file=False)
        for piece in (p for p in own.values() if p.experiment in line[:-1] and not p.padded):
            parent = piece.facets.get("parent_member", member)
            if parent not in member and parent in by_member:
                reason = f"continues its own label, though it names {parent} as its parent"
                report.add(piece, reason, of_file=False)


def _assemble(pieces: list[Piece], variable: str, line: list[str], report: Report) -> xr.Dataset:
    pieces, frequency = selection.of_one_kind(selection.without_reruns(pieces, report), report)
    resolution, template = RESOLUTIONS[frequency], pieces[0]
    digits = np.concatenate(
        [*(t.digits[t.steps] for t in {id(p.times): p.times for p in pieces}.values())]
    )
    axis, first = np.unique(digits // resolution, return_index=True)
    by_member: dict[str, dict[int, Piece]] = defaultdict(dict)
    for number, piece in enumerate(pieces):
        by_member[piece.member][number] = piece
    members = sorted(by_member, key=selection.natural)
    _note_members({member: by_member[member] for member in members}, line, report)
    values = spliced(
        pieces, [_layers(by_member[m], line, axis, resolution, report) for m in members]
    )

    family = next((p.facets["family"] for p in pieces if p.facets["family"]), template.model)
    coords = {
        **template.grid.coords,
        "member": members,
        "time": as_index(digits[first], template.times.calendar, frequency),
        "model": template.model,
        FAMILY: family,
    }
    array = xr.DataArray(
        values, coords, ("member", *template.variable.dims), attrs=unmasked(template.variable.attrs)
    )
    return array.to_dataset(name=variable).assign_attrs(source_id=template.model, scenario=line[0])


def open_archive(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] | Mapping[str, xr.Dataset],
    variable: str,
    *,
    scenario: str,
    past: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
    progress: bool = True,
) -> Archive:
    """Open CMIP5, CMIP6, CMIP7 or CORDEX output as one lazy Dataset a model.

    Files are grouped by their attributes, or else by their names. Each member's past is
    continued by the scenario. Where time steps overlap the scenario wins, and then the latest
    version. Only headers and coordinates are read, on the cluster if there is one, and an index
    spares the next call every file that has not changed.

    Parameters
    ----------
    paths : path, URL, glob pattern, list of them, dict of xarray.Dataset, or DataTree
        netCDF files and Zarr stores, folders to search, or what intake-esm's
        ``to_dataset_dict`` or ``to_datatree`` returns.
    variable : str
        Such as ``"tasmax"``, or with its CMIP7 brand, ``"tas_tmax-h2m-hxy-u"``.
    scenario : str
        Such as ``"ssp585"`` or ``"rcp85"``; ``"historical"`` for no continuation.
    past : str, optional
        The experiment that the scenario continues. By default its ``parent_experiment_id``, or
        else ``"historical"``.
    storage_options : mapping, optional
        For fsspec, if the paths are URLs.
    progress : bool
        Whether a long scan shows how far it is.

    Returns
    -------
    dict of str to xarray.Dataset
        With the dimensions ``member``, ``time`` and the model's own grid, and its ``family``. The
        attribute ``report`` is a DataFrame of everything left out or incomplete, and why.

    Examples
    --------
    >>> for experiment, years in {"historical": [2013, 2014], "ssp585": [2015, 2016]}.items():
    ...     run = xr.Dataset({"tas": ("time", [287.0, 288.0])}, {"time": years})
    ...     run.to_netcdf(folder / f"tas_ann_SIMULATED_{experiment}_r1i1p1f1_gn.nc")
    >>> models = xeea.open_archive(folder, "tas", scenario="ssp585")
    >>> dict(models["SIMULATED"].sizes)
    {'member': 1, 'time': 4}
    """
    report = Report()
    if isinstance(paths, Mapping):
        pieces, variables = pieces_of_datasets(paths, variable)
    else:
        pieces, variables = scan(paths, variable, storage_options, progress)
    brands = {f"{p.name}_{p.facets['brand']}" for p in pieces if "brand" in p.facets}
    if not (pieces := selection.of_one_brand(pieces, variable, report)):
        there = listing(sorted(brands or variables))
        raise ValueError(f"The archive has no variable {variable!r}, only {there}.")
    experiments = sorted({piece.experiment for piece in pieces})
    for name, experiment in ("scenario", scenario), ("past", past or scenario):
        if experiment not in experiments:
            raise ValueError(
                f"The archive has no {variable!r} for {name}={experiment!r}. "
                f"Choose from {listing(experiments)}."
            )
    archive, usual = Archive(), selection.lineage(pieces, scenario, past)
    for model, own in selection.by_model(pieces).items():
        has_scenario = any(piece.experiment == scenario for piece in own)
        line = selection.lineage(own, scenario, past) if has_scenario else usual
        used = [piece for piece in own if piece.experiment in line and len(piece.variable)]
        for piece in own:
            if not len(piece.variable):
                report.add(piece, "left out: it has no time steps")
            elif not used:
                report.add(piece, f"left out: the model has neither {' nor '.join(line[::-1])}")
            elif piece.experiment not in line:
                report.add(piece, f"left out: {piece.experiment} was not asked for", expected=True)
        if used:
            archive[model] = _assemble(used, variable, line, report)
    archive.report = report.table(variable)
    return archive
