"""Which pieces belong together: one quantity, one line of experiments, one grid."""

import itertools
import re
from collections import Counter, defaultdict
from typing import NamedTuple

import pandas as pd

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


def _like(piece: Piece, kind: list[Piece], frequency: str) -> Piece | str:
    """``piece`` on the grid and in the units of its ``kind``, or else what differs."""
    first = kind[0]
    for facet, word in _TELLING_APART.items():
        known = next((other.facets[facet] for other in kind if other.facets.get(facet)), "")
        if known and piece.facets.get(facet) not in (None, "", known):
            return word
    if piece.times.clock and first.times.clock not in ((), piece.times.clock):
        return "time step"
    if "daily" in frequency and piece.times.calendar != first.times.calendar:
        return "calendar"
    array = grids.adopt_grid_names(piece.array, first.array)
    if set(array.dims) != set(first.array.dims):
        return "grid"
    try:
        array = grids.match_cells(array, first.array, first.array.dims[1:], "", "")
    except ValueError:
        return "grid"
    own, wanted = units.units_of(array), units.units_of(first.array)
    conversion = units.conversion(own, wanted, piece.origin, f"{first.origin} is")
    conversion = conversion._replace(offset=0.0) if units.is_difference(array.attrs) else conversion
    array = array if array.dims == first.array.dims else array.transpose(*first.array.dims)
    return piece._replace(array=array, conversion=conversion)


def of_one_kind(pieces: list[Piece], report: Report) -> tuple[list[Piece], str]:
    """A model's pieces of one frequency, calendar and grid; and that frequency."""
    known = {piece.times.frequency for piece in pieces}
    frequency = next((name for name in RESOLUTIONS if name in known), "yearly")
    kinds: list[list[Piece]] = []
    for piece in pieces:
        if piece.times.frequency not in (None, frequency):
            report.add(piece, f"left out: {piece.times.frequency}, where {frequency} data exist")
            continue
        for kind in kinds:
            if isinstance(alike := _like(piece, kind, frequency), Piece):
                kind.append(alike)
                break
        else:
            kinds.append([piece])
    best = max(kinds, key=lambda k: (len({p.experiment for p in k}), sum(len(p.array) for p in k)))
    for piece in itertools.chain.from_iterable(kind for kind in kinds if kind is not best):
        other = _like(piece, best, frequency)
        differs = other if isinstance(other, str) else "kind"
        report.add(piece, f"left out: on another {differs} than most of the model")
    return best, frequency
