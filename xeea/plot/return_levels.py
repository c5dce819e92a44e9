"""Return levels in the factual and the counterfactual climate, with the data and the event."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xeea.analysis.inputs.request import Climate, read_request
from xeea.analysis.outputs.climates import Covariate, covariates_of, other_climate
from xeea.analysis.outputs.words import figures
from xeea.plot import style
from xeea.plot.one_fit import OneFit


@np.errstate(all="ignore")
def draw_return_levels(
    data: xr.Dataset,
    source: str | None,
    event: int | None,
    threshold: float | None,
    factual: Climate | None,
    changes: dict[str, Climate | None],
    confidence: float,
    ax: Axes | None,
) -> Axes:
    """See `xeea.plot.accessor.Plot.return_levels`."""
    fit = OneFit.read(data, source)
    marked = event is not None or threshold is not None
    compared = any(change is not None for change in changes.values())
    events = {"event": event, "threshold": threshold} if marked else {"return_period": 2}
    request = read_request(fit.stored, events, factual, changes if compared else {})
    if request.scenarios:
        raise ValueError("This figure shows one event and two climates. Pass single numbers.")
    question = request.asker({k: one.array.values[None] for k, one in request.inputs.items()})
    climates = question.climates(0, fit.sources.today(question.event_year))

    ax, handles = style.new_axes(ax), []
    periods = np.geomspace(1.01, max(1000, 2 * len(fit.values)), 150)
    covariates, year = covariates_of(fit.stored.data), question.year or fit.years.max()
    today, other = (climate.reshape(-1, 1) for climate in climates)
    names = (
        ", ".join(map(Covariate.at, covariates, today[:, 0]))
        if question.gives("factual")
        else str(year),
        other_climate(covariates, today, other),
    )
    level: Any = np.ravel(question.event(0, fit.sources).level)[0] if marked else np.nan  # type: ignore[arg-type]
    if marked and np.isnan(level):
        raise ValueError(
            f"{fit.title or 'The data'} has no value in {event}. Pass threshold instead."
        )
    warmer_first = (style.VERMILION, style.BLUE)[:: -1 if other[0] > today[0] else 1]
    for climate, name, colour in list(zip((today, other), names, warmer_first, strict=True))[
        : 1 + compared
    ]:
        estimate, lower, upper = fit.levels(climate, periods, confidence)
        ax.fill_between(periods, lower, upper, color=colour, alpha=0.15, linewidth=0)
        if marked:
            period = np.exp(-fit.regression.log_exceedance(fit.draws[:, :1], climate, level)).item()
            name += ": impossible" if np.isinf(period) else f": 1 in {figures(period, 2)} years"
            if period <= periods[-1]:
                ax.scatter(period, level, marker="D", color="white", edgecolor=colour, zorder=4)
                ax.vlines(
                    period, 0, 0.06, colour, transform=ax.get_xaxis_transform(), linewidth=2.5
                )
        handles += ax.plot(periods, estimate, color=colour, label=name[:1].upper() + name[1:])
        ax.plot(1 / fit.exceedance(), fit.moved_to(climate), "o", color=colour, markersize=2.5)
    if marked:
        label = "Threshold" if event is None else f"Event of {event}"
        handles.append(ax.axhline(level, color="black", linewidth=1, linestyle="--", label=label))
    ax.set(xscale="log", xlim=(1, periods[-1]))
    fit.label(ax, "Return period (years)")
    style.label_as_ratios(ax.xaxis, 1, periods[-1])
    style.legend(
        ax, handles, title=f"with {style.percent(confidence)} interval", title_fontsize="small"
    )
    return ax
