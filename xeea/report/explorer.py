"""The numbers, sentences, shapes and colours that the page's scripts show."""

import base64
import gzip
import json
from collections.abc import Hashable
from typing import Any

import numpy as np
import shapely
import xarray as xr
from matplotlib import colors, ticker

from xeea.analysis.outputs import words
from xeea.analysis.outputs.facts import facts_of
from xeea.analysis.outputs.results import MEASURES, columns
from xeea.analysis.storage.layout import SOURCE
from xeea.conventions.roles import GROUP_ROWS, labels
from xeea.plot import style
from xeea.plot.coasts import lines_within
from xeea.plot.colour_scales import colour_scale
from xeea.plot.places import Places
from xeea.report.tables import heading
from xeea.stats.model.status import Status

MOST_ROWS = 200_000  # places by sources by scenarios, which keeps a page under 25 MB
_MAPPED = (
    *MEASURES,
    "expected_probability_ratio",
    "expected_probability_factual",
    "expected_probability_counterfactual",
)


def _compressed(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, 6, mtime=0)).decode()


def _numbers(values: Any, bits: int = 20) -> str:
    """The upper halves of doubles, which keep their range, with like bytes together."""
    exact = np.ascontiguousarray(values, np.float64).ravel()
    whole, dropped = np.where(np.isnan(exact), np.nan, exact).view(np.uint64), 52 - bits
    rounded = (whole + (1 << dropped - 1)) >> dropped << dropped - 32
    return _compressed(rounded.astype("<u4").view(np.uint8).reshape(-1, 4).T.tobytes())


def _lines(groups: list[list[np.ndarray]]) -> dict[str, str]:
    """Each group's lines in turn, with NaN after each."""
    points = [part for lines in groups for line in lines for part in (line, [[np.nan] * 2])]
    counts = [sum(len(line) + 1 for line in lines) for lines in groups]
    return {"points": _numbers(np.concatenate(points or [[]])), "counts": _numbers(counts)}


def _map(places: Places, kept: np.ndarray) -> dict[str, Any]:
    span = max(places.high - places.low)
    if places.corners is not None:
        corners = places.corners.reshape(-1, 4, 2)[kept]
        closed = np.concatenate([corners, np.full((len(kept), 1, 2), np.nan)], axis=1)
        shapes = {"points": _numbers(closed), "counts": _numbers(np.full(len(kept), 5))}
    elif places.outlines is not None:
        parts = (
            shapely.get_parts(shapely.get_parts(o))
            for o in shapely.simplify(places.outlines[kept], span / 5000)
        )
        shapes = _lines([[*map(shapely.get_coordinates, shapely.get_rings(own))] for own in parts])
    else:
        shapes = _lines([[]] * len(kept))
    layers = lines_within(places.low, places.high)
    return {
        "centres": _numbers(places.centres[kept]),
        "shapes": shapes,
        "kind": "cells"
        if places.corners is not None
        else "points"
        if places.outlines is None
        else "regions",
        "frame": [places.low.tolist(), places.high.tolist()],
        "aspect": places.aspect,
        "backdrop": [_lines([[line] for line in lines]) | look for lines, look in layers],
    }


def _measure(name: str, array: xr.DataArray, values: np.ndarray, attrs: Any) -> dict[str, Any]:
    kind = name.removesuffix("_factual").removesuffix("_counterfactual")
    norm, cmap = colour_scale(values, kind, attrs, None, None)
    low, high, is_log = float(norm.vmin), float(norm.vmax), kind in style.LOGARITHMIC
    ticks = (
        style.ratio_ticks(low, high, 5) if is_log else ticker.MaxNLocator(5).tick_values(low, high)
    )
    shades = [cmap.get_under(), *cmap(np.linspace(0, 1, 64)), cmap.get_over()]
    return {
        "name": name,
        "title": heading(array),
        "range": [low, high],
        "logarithmic": is_log,
        "noChange": style.NO_CHANGE.get(kind),
        "colours": [colors.to_hex(tuple(shade)) for shade in shades],
        "ticks": [
            [float(t), style.ratio_text(t) if is_log else f"{t:g}"]
            for t in ticks
            if low * (1 - 1e-9) <= t <= high * (1 + 1e-9)
        ],
    }


def offered(
    n_places: int, names: list[str], source: str, n_scenarios: int
) -> tuple[list[str], int, str]:
    """The sources and the number of scenarios that fit, and what the reader is told of the rest."""
    groups = [name for name in names if name in GROUP_ROWS or name == source]
    choices = [(some, n_scenarios) for some in (names, groups, [source])] + [([source], 1)]
    for sources, count in choices:
        if n_places * len(sources) * count <= MOST_ROWS:
            kept = [", ".join(sources)] * (sources != names)
            kept += ["the first climate or event"] * (count < n_scenarios)
            note = f"To stay small, this map offers only {' and '.join(kept)}."
            return sources, count, f"{note} The saved result has the rest." * bool(kept)
    return [], 0, f"With over {MOST_ROWS:,} places the maps are fixed. Report a part to explore it."


def explorer(
    scenarios: dict[str, xr.Dataset],
    source: str,
    places: Places | None,
    dims: list[Hashable],
    kept: np.ndarray,
    names: list[str] | None,
    chosen: int,
) -> dict[str, Any]:
    """``kept`` and ``chosen`` number the places in the order of ``dims``."""
    first = next(iter(scenarios.values()))
    at = np.unravel_index(kept, [first.sizes[dim] for dim in dims])
    picks = {dim: xr.Variable("_place", index) for dim, index in zip(dims, at, strict=True)}
    parts = [
        one.drop_vars(["params", "xi", "tau"], errors="ignore").isel(picks)
        for one in scenarios.values()
    ]
    found = [
        columns(one) | {n: one[n] for n in ("event_level", "p_value", "status")} for one in parts
    ]
    values = {n: np.stack([one[n].transpose(SOURCE, "_place") for one in found]) for n in found[0]}
    sentences = [words.statement(row) for one in parts for row in facts_of(one, [SOURCE, "_place"])]
    sources = labels(first, SOURCE)
    scaled = [j for j, name in enumerate(sources) if name in GROUP_ROWS] or slice(None)
    return {
        "scenarios": list(scenarios),
        "sources": sources,
        "groups": [name in GROUP_ROWS for name in sources],
        "source": sources.index(source),
        "chosen": int(np.searchsorted(kept, chosen).clip(max=len(kept) - 1)),
        "size": len(kept),
        "level": style.percent(first.attrs["confidence"]),
        "statuses": {int(status): status.name.lower() for status in Status},
        "measures": [
            _measure(n, found[0][n], values[n][:, scaled], first.attrs)
            for n in _MAPPED
            if n in values
        ],
        "columns": [[name, _numbers(column, 16)] for name, column in values.items()],
        "text": _compressed(
            json.dumps({"names": names, "sentences": sentences}, ensure_ascii=False).encode()
        ),
        "map": places and _map(places, kept),
    }
