"""Which pieces belong together: one quantity, one line of experiments, one grid."""

import itertools
import re
from collections import Counter, defaultdict
from typing import NamedTuple

import pandas as pd
import xarray as xr

from xeea.conventions import grids
from xeea.conventions.kinds import Kind
from xeea.errors import listing, warn
from xeea.prepare.archive.pieces import Piece, stored_name
from xeea.prepare.archive.times import RESOLUTIONS

HISTORICAL = "historical"
_NO_PAST = re.compile(r"control|spinup|no.?parent|n/a|none", re.IGNORECASE)
_PAST = re.compile(
    r"(esm-)?hist(?!oricalExt|-ext).*|evaluation|amip.*|.*control|1pct.*|abrupt.*", re.IGNORECASE
)
_SINGLE_FORCING = re.compile(
    r"(hist-|historical|ssp\d+-)(nat|ghg|aer|sol|volc|co2|lu|misc|(?:strat|total)?o3)(-.*)?",
    re.IGNORECASE,
)
_RERUN = re.compile(r"(?<![a-z\d])v\d+[a-z]?")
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


def forcing_of(experiment: str) -> str:
    """The one that drives a run of detection and attribution, such as 'nat'; or else 'all'."""
    found = _SINGLE_FORCING.fullmatch(experiment)
    return found[2].lower() if found else "all"


def lineage(pieces: list[Piece], scenario: str, past: str | None) -> list[str]:
    """One model's experiments from the scenario back, each the parent of the one before.

    A parent has the same forcing, and a run of the past has none.
    """
    if past is not None:
        return list(dict.fromkeys([scenario, past]))
    line, present = [scenario], {piece.experiment for piece in pieces}
    forcing = forcing_of(scenario)
    pasts = sorted(n for n in present if _PAST.fullmatch(n) and forcing_of(n) == forcing != "all")
    pasts += ["esm-hist"] * scenario.startswith("esm-") + [HISTORICAL] * (forcing == "all")
    while not _PAST.fullmatch(line[-1]):
        named = Counter(p.facets.get("parent", "") for p in pieces if p.experiment == line[-1])
        said = [name for name, _ in named.most_common() if name and not _NO_PAST.search(name)]
        parents = [name for name in said if name not in line and forcing_of(name) == forcing]
        if not (parents := parents or pasts * (len(line) == 1)):
            break
        line.append(next((name for name in parents if name in present), parents[-1]))
    return line


def by_model(pieces: list[Piece]) -> dict[str, list[Piece]]:
    """A regional model is another at each institution, and each set-up of it another member."""
    institutions: dict[str, set[str | None]] = defaultdict(set)
    setups: dict[str, set[str]] = defaultdict(set)
    for piece in (piece for piece in pieces if "driver" in piece.facets):
        institutions[piece.model] |= {piece.facets.get("institution")} - {None}
        setups[piece.model].add(_RERUN.sub("", piece.facets.get("setup", "")))
    models = defaultdict(list)
    for piece in pieces:
        facets = dict(piece.facets)
        if len(setups[piece.model]) > 1:
            facets["member"] += f"_{_RERUN.sub('v1', facets.get('setup', 'unknown'))}"
        if len(institutions[piece.model]) > 1:
            facets["model"] += f"_{facets.get('institution', 'unknown')}"
        models[facets["model"]].append(piece._replace(facets=facets))
    return dict(sorted(models.items()))


def without_reruns(pieces: list[Piece], report: Report) -> list[Piece]:
    """A regional run's v2 repeats the weather of its v1. The latest of the most complete wins."""
    reruns: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for piece in pieces:
        reruns[piece.member][piece.facets.get("setup", "")].add(piece.experiment)
    kept = []
    for piece in pieces:
        own, setup = reruns[piece.member], piece.facets.get("setup", "")
        ranked = sorted(own, key=lambda name: (len(own[name]), natural(name)), reverse=True)
        if setup != (best := next(name for name in ranked if piece.experiment in own[name])):
            report.add(piece, f"left out: it is {setup}, and {best} is the same run")
            continue
        if setup != ranked[0]:
            report.add(
                piece, f"joins {setup} to {ranked[0]}, which has no {piece.experiment}", False
            )
        kept.append(piece)
    return kept


def natural(name: str) -> tuple[list[int], str]:
    """The order in which r2 comes before r10."""
    return [int(number) for number in re.findall(r"\d+", name)], name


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
    own, wanted = (Kind.of(one.variable.attrs, one.name) for one in (piece, first))
    if piece.grid.token != first.grid.token:
        if (array := _on_grid(piece.array, first.array)) is None:
            return "grid"
        piece = piece._replace(variable=array.variable, grid=first.grid)
    days = 1 / (len(piece.times.clock) or 1) if "daily" in frequency else None
    if frequency == "monthly" and bool(own.depth) != bool(wanted.depth):
        return "kind of unit"  # whose factor differs from month to month
    return piece._replace(
        conversion=own.conversion(wanted, piece.origin, f"{first.origin} is", days)
    )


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
