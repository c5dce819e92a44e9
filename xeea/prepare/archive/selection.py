"""Which pieces belong together: one quantity, one line of experiments, one grid."""

import itertools
import re
from collections import Counter, defaultdict
from typing import NamedTuple

import pandas as pd
import xarray as xr

from xeea.conventions import grids, units
from xeea.errors import listing, warn
from xeea.prepare.archive.pieces import Piece, stored_name
from xeea.prepare.archive.times import RESOLUTIONS

HISTORICAL = "historical"
_NO_PAST = re.compile(r"control|spinup|no.?parent|n/a|none", re.IGNORECASE)
_TELLING_APART = {
    "level": "level",
    "statistic": "statistic",
    "table": "table",
    "grid": "grid",
    "region": "domain",
}


class _Note(NamedTuple):
    model: str
    member: str
    file: str
    reason: str


class Report:
    """All that is left out or incomplete. What was never asked for needs no warning."""

    def __init__(self) -> None:
        self.notes: dict[_Note, bool] = {}

    def add(self, piece: Piece, reason: str, of_file: bool = True, expected: bool = False) -> None:
        self.notes[_Note(piece.model, piece.member, piece.origin * of_file, reason)] = expected

    def table(self, variable: str) -> pd.DataFrame:
        if told := [
            f"{n.model} {n.member} {n.reason}" for n, known in self.notes.items() if not known
        ]:
            warn(
                f"Not all of the archive's {variable!r} is whole or used: {listing(told, 4)}. See "
                "its .report."
            )
        return pd.DataFrame(sorted(self.notes, key=self.notes.__getitem__), columns=_Note._fields)


def of_one_brand(pieces: list[Piece], variable: str, report: Report) -> list[Piece]:
    """A plain name means CMIP7's mean over time, or the only brand that there is."""
    (name, start), brands = (
        stored_name(variable),
        sorted({p.facets.get("brand", "") for p in pieces} - {""}),
    )
    fitting = [brand for brand in brands if brand.startswith(start or "tavg")]
    if not fitting and not start and all("brand" in piece.facets for piece in pieces):
        fitting = brands
    if len(fitting) > 1:
        choices = listing(f"{name}_{brand}" for brand in fitting)
        raise ValueError(
            f"The archive has several kinds of {variable!r}. Ask for one of {choices}."
        )
    kept = []
    for piece in pieces:
        if (brand := piece.facets.get("brand")) in (None, *fitting):
            kept.append(piece)
        else:
            report.add(piece, f"left out: it is {name}_{brand}", expected=bool(start))
    return kept


def lineage(pieces: list[Piece], scenario: str, past: str | None) -> list[str]:
    """One model's experiments from the scenario back, each the parent of the one before."""
    if past is not None:
        return list(dict.fromkeys([scenario, past]))
    line, present = [scenario], {piece.experiment for piece in pieces}
    while line[-1] != HISTORICAL:
        named = Counter(p.facets.get("parent", "") for p in pieces if p.experiment == line[-1])
        parents = [name for name, _ in named.most_common() if name and not _NO_PAST.search(name)]
        parents = [name for name in parents if name not in line]
        if not parents and len(line) > 1:
            break
        line.append(
            next((n for n in parents if n in present), parents[0] if parents else HISTORICAL)
        )
    return line


def by_model(pieces: list[Piece]) -> dict[str, list[Piece]]:
    """A regional model is another at each institution, and each set-up of it another member."""
    institutions: dict[str, set[str | None]] = defaultdict(set)
    setups: dict[str, set[str | None]] = defaultdict(set)
    for piece in (piece for piece in pieces if "driver" in piece.facets):
        institutions[piece.model] |= {piece.facets.get("institution")} - {None}
        setups[piece.model].add(piece.facets.get("setup"))
    models = defaultdict(list)
    for piece in pieces:
        facets = dict(piece.facets)
        if len(setups[piece.model]) > 1:
            facets["member"] += f"_{facets.get('setup', 'unknown')}"
        if len(institutions[piece.model]) > 1:
            facets["model"] += f"_{facets.get('institution', 'unknown')}"
        models[facets["model"]].append(piece._replace(facets=facets))
    return dict(sorted(models.items()))


def _like(piece: Piece, first: Piece, frequency: str) -> Piece | str:
    """``piece`` on the grid and in the units of ``first``, or else what differs."""
    for facet, word in _TELLING_APART.items():
        if first.facets.get(facet) and piece.facets.get(facet) not in (
            None,
            "",
            first.facets[facet],
        ):
            return word
    if piece.times.clock and first.times.clock not in ((), piece.times.clock):
        return "time step"
    if "daily" in frequency and piece.times.calendar != first.times.calendar:
        return "calendar"
    attrs = piece.variable.attrs
    own, wanted = units.units_of(piece.variable), units.units_of(first.variable)
    if piece.grid.token != first.grid.token:
        if (array := _on_grid(piece.array, first.array)) is None:
            return "grid"
        piece = piece._replace(variable=array.variable, grid=first.grid)
    conversion = units.conversion(own, wanted, piece.origin, f"{first.origin} is")
    conversion = conversion._replace(offset=0.0) if units.is_difference(attrs) else conversion
    return piece._replace(conversion=conversion)


def _on_grid(array: xr.DataArray, first: xr.DataArray) -> xr.DataArray | None:
    array = grids.adopt_grid_names(array, first)
    if set(array.dims) != set(first.dims):
        return None
    try:
        array = grids.match_cells(array, first, first.dims[1:], "", "")
    except ValueError:
        return None
    return array if array.dims == first.dims else array.transpose(*first.dims)


def of_one_kind(pieces: list[Piece], report: Report) -> tuple[list[Piece], str]:
    """A model's pieces of one frequency, calendar and grid; and that frequency."""
    known = {piece.times.frequency for piece in pieces}
    frequency = next((name for name in RESOLUTIONS if name in known), "yearly")
    kinds: list[list[Piece]] = []
    firsts: list[Piece] = []  # each kind's, with the facets that any of its pieces states
    for piece in pieces:
        if piece.times.frequency not in (None, frequency):
            report.add(piece, f"left out: {piece.times.frequency}, where {frequency} data exist")
            continue
        for kind, first in zip(kinds, firsts, strict=True):
            if isinstance(alike := _like(piece, first, frequency), Piece):
                kind.append(alike)
                first.facets.update(
                    {k: v for k, v in piece.facets.items() if not first.facets.get(k)}
                )
                break
        else:
            kinds.append([piece])
            firsts.append(piece._replace(facets=dict(piece.facets)))
    sizes = [(len({p.experiment for p in k}), sum(len(p.variable) for p in k)) for k in kinds]
    best = sizes.index(max(sizes))
    for piece in itertools.chain(*kinds[:best], *kinds[best + 1 :]):
        other = _like(piece, firsts[best], frequency)
        differs = other if isinstance(other, str) else "kind"
        report.add(piece, f"left out: on another {differs} than most of the model")
    return kinds[best], frequency
