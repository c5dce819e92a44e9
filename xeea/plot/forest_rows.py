"""Which rows a forest plot has, in which order."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import dask
import numpy as np
import xarray as xr

from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import CLIMATE, SOURCE
from xeea.conventions.roles import FAMILY, GROUP_ROWS, labels
from xeea.errors import check_choice
from xeea.plot import style
from xeea.stats.model.status import Status

Others = xr.Dataset | Sequence[xr.Dataset] | Mapping[str, xr.Dataset]


class Bar(NamedTuple):
    series: int  # the number of its method or climate
    values: np.ndarray  # estimate, lower, upper
    status: Status
    spread: tuple[float, float] | None = None  # of its sources' estimates


class Row(NamedTuple):
    name: str
    role: str  # as in a result, or "heading"
    bars: list[Bar]
    n_samples: int | None = None


def read_series(data: xr.Dataset, others: Others | None, measure: str) -> dict[str, xr.Dataset]:
    """The results to draw beside each other, in memory: other methods', or each named climate's."""
    if isinstance(others, xr.Dataset) or not isinstance(others, Mapping):
        given = [
            ("", one)
            for one in (
                [data, others] if isinstance(others, xr.Dataset) else [data, *(others or [])]
            )
        ]
    else:
        given = [("", data), *others.items()]
    results: dict[str, xr.Dataset] = {}
    for label, one in given:
        one = style.with_measure(layout.whole_result(one), measure)
        places = layout.listed_dims(one, [SOURCE, *layout.scenario_dims(one)])[:1]
        one = layout.one_place(one, "A forest plot", keep=[SOURCE, CLIMATE, *places])
        one = one[[measure, "status", "n_samples", *style.CLIMATES]]
        label = label or style.METHOD_NAMES.get(one.attrs.get("method", ""), "own measures")
        parts = {label: one}
        if CLIMATE in one.dims:
            prefix = f"{label}, " * (len(given) > 1)
            parts = {prefix + n: one.isel({CLIMATE: j}) for j, n in enumerate(labels(one, CLIMATE))}
        for name, part in parts.items():
            results[name + f" ({len(results) + 1})" * (name in results)] = part
    # Together, so that shared fits are computed once.
    flat = {
        (k, n): v.data for k, one in results.items() for n, v in one.variables.items() if v.chunks
    }
    (computed,) = dask.compute(flat)
    for (label, name), values in computed.items():
        results[label] = results[label].assign(
            {name: results[label].variables[name].copy(data=values)}
        )
    return results


def _bar(series: int, result: xr.Dataset, j: int, measure: str) -> Bar:
    rows, roles = result[measure].transpose(SOURCE, "stat").values, np.array(labels(result, "role"))
    status = Status(int(result.status[j]))
    # These two are about the ratio. Another measure of that model may well have been used as it is.
    infinite = status == Status.LEFT_OUT and "use_models" not in result.attrs
    if measure != "probability_ratio" and (status == Status.SURROGATE_USED or infinite):
        status = Status.OK
    own_role = {"observations": "product", "models": "model"}.get(roles[j])
    own = rows[(roles == own_role) & (result.status.values != Status.LEFT_OUT), 0]
    own = own[~np.isnan(own)]
    return Bar(series, rows[j], status, (own.min(), own.max()) if own.size > 1 else None)


def _groups(result: xr.Dataset, group_by: str | Mapping[str, str] | None) -> dict[str, str]:
    """Each model's. By default its family, if any has more than one model."""
    if isinstance(group_by, Mapping):
        return {str(name): str(group) for name, group in group_by.items()}
    coords = [
        str(n)
        for n, c in result.coords.items()
        if c.dims == (SOURCE,) and n not in (SOURCE, "role")
    ]
    if group_by is not None:
        check_choice("group_by", group_by, coords)
    elif FAMILY not in coords:
        return {}
    pairs = zip(labels(result, SOURCE), labels(result, group_by or FAMILY), strict=True)
    groups = {name: group for name, group in pairs if group}
    if group_by is None:  # a family of one needs no heading
        groups = {
            name: group for name, group in groups.items() if [*groups.values()].count(group) > 1
        }
    return groups


def rows_of_sources(
    results: list[xr.Dataset], measure: str, group_by: str | Mapping[str, str] | None, compact: bool
) -> list[Row]:
    """A source's own row is drawn once, and a group's for every result."""
    rows: dict[str, Row] = {}
    for series, result in enumerate(results):
        for j, (name, role) in enumerate(
            zip(labels(result, SOURCE), labels(result, "role"), strict=True)
        ):
            bar = _bar(series, result, j, measure)
            if name not in rows:
                rows[name] = Row(
                    name, role, [bar], None if name in GROUP_ROWS else int(result.n_samples[j])
                )
            elif name in GROUP_ROWS or compact:
                rows[name].bars.append(bar)
            elif bar.status in (Status.SURROGATE_USED, Status.LEFT_OUT):
                rows[name].bars[0] = rows[name].bars[0]._replace(status=bar.status)
    if compact and any(name in GROUP_ROWS for name in rows):
        return [row for row in rows.values() if row.name in GROUP_ROWS]
    groups, listed = _groups(results[0], group_by), list(rows.values())
    models = [row for row in listed if row.role == "model"]
    if not groups or not models:
        return listed
    ordered = []
    for group in [*dict.fromkeys(groups[row.name] for row in models if row.name in groups), None]:
        if own := [row for row in models if groups.get(row.name) == group]:
            ordered += [Row(group or "Others", "heading", []), *own]
    start = [row.role for row in listed].index("model")
    return [*listed[:start], *ordered, *(row for row in listed[start:] if row.role != "model")]


def rows_of_places(
    results: list[xr.Dataset], measure: str, dim: str, source: str | None
) -> list[Row]:
    rows = []
    for place, name in enumerate(
        labels(results[0], "names" if "names" in results[0].coords else dim)
    ):
        here = [result.sel({dim: results[0][dim][place].item()}) for result in results]
        bars = [
            _bar(series, one, labels(one, SOURCE).index(style.choose_source(one, source)), measure)
            for series, one in enumerate(here)
        ]
        rows.append(Row(name, "product", bars))
    return rows
