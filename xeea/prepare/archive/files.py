"""Find the files of an archive, and tell which run each belongs to."""

import glob
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr
from scipy.io import netcdf_file

from xeea.conventions import grids
from xeea.conventions.roles import find_role, find_time, labels

_MEMBER = re.compile(r"r\d+i\d+p\d+(f\d+)?")
_CHUNK_BYTES = 64 * 2**20


class Piece(NamedTuple):
    """A stretch of one run."""

    origin: str
    model: str
    experiment: str
    member: str
    version: tuple[str, str, float]  # later is greater
    array: xr.DataArray  # with the dimension "time" first


def _is_zarr(path: Path) -> bool:
    return any((path / marker).exists() for marker in ("zarr.json", ".zgroup"))


def _below(path: Path) -> Iterator[Path]:
    if not path.is_dir() or _is_zarr(path):
        yield path
        return
    for child in sorted(path.iterdir()):
        if not child.name.startswith(".") and (child.is_dir() or child.suffix in (".nc", ".nc4")):
            yield from _below(child)


def find_files(paths: Any) -> list[Path]:
    """Every netCDF file and Zarr store, once, whatever links lead to it."""
    found: dict[Path, Path] = {}
    for given in [paths] if isinstance(paths, str | os.PathLike) else paths:
        path = Path(given).expanduser()
        matches = (
            [path] if path.exists() else map(Path, sorted(glob.glob(str(path), recursive=True)))
        )
        files = [
            file
            for match in matches
            if not match.name.startswith("._")
            for file in _below(match)
            if file == path or file.is_dir() or file.suffix in (".nc", ".nc4")
        ]
        if not files and not path.name.startswith("._"):
            raise FileNotFoundError(
                f"There is no netCDF file or Zarr store at {given}. Check the path."
            )
        found |= {file.resolve(): file.absolute() for file in files}
    return list(found.values())


def _from_name(name: str) -> dict[str, str]:
    """The facets of a CMIP or CORDEX file name, or of an intake-esm key."""
    parts = re.sub(r"\.(nc4?|zarr)$", "", name).split("_")
    if len(parts) >= 5 and _MEMBER.search(parts[4]):
        regional = len(parts) > 5 and re.fullmatch(r"[A-Z]{3}-\d+i?", parts[1])
        model = f"{parts[2]}_{parts[5]}" if regional else parts[2]
        return {"variable": parts[0], "model": model, "experiment": parts[3], "member": parts[4]}
    parts = name.split(".")
    return {"model": parts[2], "experiment": parts[3]} if len(parts) == 6 else {}


def _from_attrs(attrs: Mapping[str, Any]) -> dict[str, str]:
    def first(*names: str) -> str:
        keys = (prefix + name for name in names for prefix in ("", "intake_esm_attrs:"))
        return next((str(attrs[key]).strip() for key in keys if attrs.get(key)), "")

    driver, model = first("driving_source_id", "driving_model_id"), first("source_id", "model_id")
    numbers = [attrs.get(n) for n in ("realization", "initialization_method", "physics_version")]
    member = first(
        "driving_variant_label", "driving_model_ensemble_member", "variant_label", "member_id"
    )
    facets = {
        "model": f"{driver}_{model}" if driver and model else model,
        "experiment": first("driving_experiment_id", "experiment_id", "driving_experiment_name"),
        "member": member
        or ("" if any(n is None for n in numbers) else "r{}i{}p{}".format(*numbers)),
    }
    return {facet: value for facet, value in facets.items() if value}


def _check_complete(path: Path) -> None:
    """The netCDF library reads zeros past the end of a truncated classic file."""
    with path.open("rb") as file:
        classic = file.read(4) in (b"CDF\x01", b"CDF\x02")
    if classic:
        netcdf_file(path, mmap=True).close()


def _open(path: Path) -> xr.Dataset:
    try:
        if path.is_dir():
            consolidated = (path / ".zmetadata").exists()
            return xr.open_zarr(path, chunks=None, decode_times=False, consolidated=consolidated)
        _check_complete(path)
        return xr.open_dataset(
            path, engine="netcdf4", decode_times=False, decode_timedelta=False, cache=False
        )
    except (OSError, ValueError, TypeError, IndexError) as error:
        raise ValueError(
            f"{path} cannot be read: it is truncated or not netCDF ({error}). Download it again, "
            "or move it out of the archive."
        ) from error


def _pieces(
    data: xr.Dataset, origin: str, variable: str, named: dict[str, str], modified: float
) -> Iterator[Piece]:
    facets = named | _from_attrs(data.attrs)
    array = data.set_coords(grids.find_lat_lon(data) or [])[variable]
    time, member = find_time(array, origin), find_role(array, "member")
    if not {"model", "experiment"} <= set(facets):
        raise ValueError(
            f"Neither the attributes nor the name of {origin} tell its model and experiment. Give "
            "it source_id and experiment_id attributes, or its CMIP file name."
        )
    places = {dim for name in grids.find_lat_lon(array) or () for dim in array[name].dims}
    single = [d for d in array.dims if array.sizes[d] == 1 and d not in {time, member, *places}]
    array = array.squeeze(single, drop=True).rename({time: "time"})
    unwanted = [
        n for n, c in array.coords.items() if c.ndim == 0 or ("time" in c.dims and n != "time")
    ]
    array = array.drop_vars(set(unwanted) - set(grids.find_lat_lon(array) or ()))
    if array.chunks is None:
        steps = max(_CHUNK_BYTES * array.sizes["time"] // max(array.nbytes, 1), 1)
        token = f"{origin}-{variable}-{modified}" if modified else None
        chunks = {dim: steps if dim == "time" else -1 for dim in array.dims}
        located = {name: c.compute() for name, c in array.coords.items() if name not in array.dims}
        array = array.chunk(chunks, token=token).assign_coords(located)
    stated = re.findall(r"(?<![a-zA-Z0-9])v(\d{8})(?!\d)", f"{data.attrs.get('version')} {origin}")
    version = (stated[-1] if stated else ""), str(data.attrs.get("creation_date", "")), modified
    runs = {facets.get("member", "r1"): array}
    if member:
        runs = {
            name: array.isel({member: j}, drop=True) for j, name in enumerate(labels(array, member))
        }
    for name, run in runs.items():
        yield Piece(
            origin, facets["model"], facets["experiment"], name, version, run.transpose("time", ...)
        )


def read_pieces(paths: Any, variable: str) -> tuple[list[Piece], set[str]]:
    """The pieces of ``variable``, and the names of the variables that were seen."""
    pieces: list[Piece] = []
    seen: set[str] = set()
    for key in paths if isinstance(paths, Mapping) else find_files(paths):
        named = _from_name(key.name if isinstance(key, Path) else str(key))
        if named.get("variable", variable) != variable:
            seen.add(named["variable"])
            continue
        data = paths[key] if isinstance(paths, Mapping) else _open(key)
        seen.update(map(str, data.data_vars))
        if variable in data.data_vars:
            modified = key.stat().st_mtime if isinstance(key, Path) else 0.0
            pieces += _pieces(data, str(key), variable, named, modified)
        if isinstance(key, Path):
            data.close()  # it reopens when values are read
    return pieces, seen
