"""Rate models by their seasonal cycle and their spatial pattern."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import described
from xeea.conventions import grids, units
from xeea.conventions.description import Description, converted
from xeea.conventions.intake import intake, leaves, measured
from xeea.conventions.kinds import STATISTIC, Kind
from xeea.conventions.roles import find_role, find_time, labels
from xeea.errors import check_years, listing
from xeea.prepare.daily.seasons import Season
from xeea.prepare.space.regrid import nearest_cells
from xeea.stats.study.evaluation import Rating

# The least correlation, and the largest factor between the spreads, for good and for reasonable.
_LIMITS = {"seasonal cycle": ((0.9, 1.5), (0.7, 2.5)), "spatial pattern": ((0.8, 1.5), (0.5, 2.5))}


def _dated(given: Any, what: str) -> xr.DataArray:
    """The one variable, with each step's year and month. Amounts become a day's."""
    data = intake(given, what)
    time = find_time(data, what)
    if isinstance(data, xr.Dataset):
        if len(names := list(measured(data, [time]))) != 1:
            raise ValueError(f"{what} has the variables {listing(names)}. Pass one as a DataArray.")
        data = data[names[0]]
    about = Description(data, time, what)
    periods, data = about.periods, about.values()
    if periods.cadence in ("seasonal", "yearly"):
        raise ValueError(f"{what} has no seasonal cycle. Pass monthly or daily values.")
    if about.kind.depth and about.kind.quantity != "level":
        a_day = Kind.of({"units": about.kind.units, STATISTIC: "mean"})._replace(span=1.0)
        data = converted(data, a_day, what, "", xr.Variable(time, periods.days))
        data = data.assign_attrs({STATISTIC: "mean"}, units=f"{a_day.units} day-1")
    year, month, _ = periods.calendar.dates(periods.moment // units.DAY)
    data = data.drop_vars([n for n, c in data.coords.items() if time in c.dims])
    return data.rename({time: "step"}).assign_coords(year=("step", year), month=("step", month))


def _monthly_means(data: xr.DataArray, period: tuple[int, int], what: str) -> xr.DataArray:
    inside = np.flatnonzero((period[0] <= data.year.values) & (data.year.values <= period[1]))
    if len(set(data.month.values[inside])) < 12:
        raise ValueError(
            f"{what} lacks months of the year in {period[0]}-{period[1]}. Pass whole years."
        )
    data = data.isel(step=slice(inside[0], inside[-1] + 1))
    months = xr.DataArray(np.arange(1, 13), {"month": np.arange(1, 13)})
    belongs = (
        xr.DataArray(data.month.where(data.year.clip(*period) == data.year).variable) == months
    )
    data, over = (
        data.drop_vars(["year", "month"]),
        ["step", *filter(None, [find_role(data, "member")])],
    )
    total, count = (
        xr.dot(x, belongs.astype(float), dim=over) for x in (data.fillna(0), data.notnull())
    )
    return (total / count.where(count > 0)).assign_attrs(data.attrs).rename(data.name)


def _agreement(
    modelled: xr.DataArray, observed: xr.DataArray, weights: xr.DataArray, relative: bool
) -> tuple[xr.DataArray, xr.DataArray]:
    """The correlation and the ratio of spreads, where both have values."""
    weights = weights.where(modelled.notnull() & observed.notnull(), 0)
    dims = [dim for dim in weights.dims if dim != "model"]

    def mean(values: xr.DataArray) -> xr.DataArray:
        return (weights * values).sum(dims) / weights.sum(dims).where(lambda total: total > 0)

    first, second = (x / mean(x) - 1 if relative else x - mean(x) for x in (modelled, observed))
    here, there = (mean(x**2).where(lambda variance: variance > 0) ** 0.5 for x in (first, second))
    return mean(first * second) / (here * there), here / there


def _rated(criterion: str, correlation: xr.DataArray, spread: xr.DataArray) -> xr.DataArray:
    misses = sum(
        1 * ~((correlation >= least) & (spread <= factor) & (spread >= 1 / factor))
        for least, factor in _LIMITS[criterion]
    )
    return xr.where(correlation.notnull(), misses, Rating.NOT_RATED.value).astype(np.int8)


def evaluate_climate(
    models: Mapping[str, Any] | xr.DataArray | xr.DataTree,
    observations: xr.DataArray | xr.Dataset,
    *,
    months: int | Sequence[int] | None = None,
    period: tuple[int, int] | None = None,
) -> xr.Dataset:
    """Rate each model's seasonal cycle and spatial pattern against the observed ones.

    Each is scored by its correlation with the observations and by the ratio of its spread to
    theirs, so a model's offset does not count, and for rain neither does its factor.

    Parameters
    ----------
    models : mapping of str to xarray.DataArray or xarray.Dataset
        Monthly or daily values, each on its own grid and calendar, as from `open_archive`; or a
        DataArray with a dimension of models. Members are averaged.
    observations : xarray.DataArray or xarray.Dataset
        One product, cut to the study region. Where it is NaN, models do not count either. A
        series without a grid gives the seasonal cycle alone.
    months : sequence of int, optional
        The season of the spatial pattern.
    period : (int, int), optional
        By default the years that all sources share.

    Returns
    -------
    xarray.Dataset
        ``correlation``, ``spread_ratio`` and ``criterion_rating`` by criterion and model; the
        worst ``rating``, ``accepted``, and the cycles and patterns. Pass it to ``evaluate`` as
        ``climate``; ``plot.seasonal_cycles`` and ``plot.spatial_patterns`` draw it.

    Examples
    --------
    >>> time = xr.date_range("1991", periods=120, freq="MS")
    >>> observed = xr.DataArray(np.cos(np.arange(120) * np.pi / 6), {"time": time})
    >>> models = {"warm": observed + 3, "late": observed.roll(time=3)}
    >>> xeea.evaluate_climate(models, observed).accepted.values.tolist()
    [True, False]
    """
    if isinstance(models, xr.DataTree):
        models = leaves(models)
    elif isinstance(models, xr.Dataset | xr.DataArray) and (dim := find_role(models, "model")):
        models = {name: models.isel({dim: j}) for j, name in enumerate(labels(models, dim))}
    if not isinstance(models, Mapping) or isinstance(models, xr.Dataset) or not models:
        raise ValueError("Pass the models as a dictionary by name, or along a dimension 'model'.")
    observed, dated = (
        _dated(observations, "observations"),
        {n: _dated(m, repr(n)) for n, m in models.items()},
    )
    spans = [(int(one.year.min()), int(one.year.max())) for one in (observed, *dated.values())]
    shared = max(first for first, _ in spans), min(last for _, last in spans)
    period = shared if period is None else check_years("period", period)
    observed = _monthly_means(observed, period, "observations")
    kind = Kind.of(observed.attrs, observed.name)
    places = [observed[name] for name in grids.find_lat_lon(observed) or ()]
    space: tuple[Hashable, ...] = grids.spatial_dims(*places) if places else ()
    parts = []
    for name, one in {"observations": observed, **dated}.items():
        if one is not observed:
            one = _monthly_means(one, period, repr(name))
            one = converted(one, kind, repr(name), "the observations are")
            one = (
                nearest_cells(one.to_dataset(name="x"), observed, name, None, {}).x
                if space
                else one
            )
        if extra := set(one.dims) - {"month", *space}:
            raise ValueError(
                f"{name!r} also varies along {listing(extra)}. Select or average it there."
            )
        parts.append(one.variable.transpose("month", *space))
    coords = {"model": [str(name) for name in dated], **observed.coords}
    modelled = xr.DataArray(xr.Variable.concat(parts[1:], "model"), coords).where(
        observed.notnull()
    )

    area: Any = (
        np.cos(np.radians(places[0])) * xr.ones_like(places[1]) if space else xr.DataArray(1.0)
    )
    cycles = [
        (x * area).sum(space) / area.where(x.notnull()).sum(space).where(lambda a: a > 0)
        for x in (modelled, observed)
    ]
    compared = {"seasonal cycle": (*cycles, xr.ones_like(observed.month, float))}
    if space:
        season = Season.read(months, None).months
        patterns = (x.sel(month=season).mean("month", skipna=False) for x in (modelled, observed))
        compared["spatial pattern"] = (*patterns, area)
    relative = kind.is_rain or kind.quantity == "rate"
    found, rows = xr.Dataset(), []
    for criterion, (theirs, ours, weights) in compared.items():
        about = described(
            str(observed.attrs.get("long_name", observed.name or "mean")), units.units_of(observed)
        )
        found[criterion.replace(" ", "_")] = theirs.drop_attrs(deep=False).assign_attrs(about)
        found["observed_" + criterion.replace(" ", "_")] = ours.drop_attrs(deep=False).assign_attrs(
            about
        )
        correlation, spread = _agreement(theirs, ours, weights, relative)
        scores = {"correlation": correlation, "spread_ratio": spread}
        rows.append(
            xr.Dataset(scores | {"criterion_rating": _rated(criterion, correlation, spread)})
        )
    table = xr.concat(
        [row.reset_coords(drop=True) for row in rows], "criterion", data_vars="all"
    ).drop_attrs()
    worst = table.criterion_rating.max("criterion")
    found = found.assign(
        correlation=table.correlation.assign_attrs(described("correlation with the observations")),
        spread_ratio=table.spread_ratio.assign_attrs(
            described("spread over that of the observations")
        ),
        criterion_rating=table.criterion_rating.assign_attrs(layout.flag_attrs("rating", Rating)),
        rating=worst.assign_attrs(layout.flag_attrs("worst rating", Rating)),
        accepted=(worst < Rating.BAD.value).assign_attrs(described("rated good or reasonable")),
    )
    attrs = (
        layout.stamp("climate evaluation") | {"period": [*period]} | Season.read(months, None).attrs
    )
    return found.assign_coords(criterion=list(compared)).assign_attrs(attrs)
