"""Return levels in the factual and the counterfactual climate, with the data and the event."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xeea.analysis.inputs.request import Climate, read_request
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
    shown = zip(
        climates[: 1 + compared],
        ("Factual", "Counterfactual"),
        (style.VERMILION, style.BLUE),
        strict=False,
    )
    for climate, name, colour in shown:
        climate = climate.reshape(-1, 1)
        estimate, lower, upper = fit.levels(climate, periods, confidence)
        ax.fill_between(periods, lower, upper, color=colour, alpha=0.15, linewidth=0)
        label = f"{name} ({fit.regression.covariates[0]} = {climate[0, 0]:.2f})"
        handles += ax.plot(periods, estimate, color=colour, label=label)
        ax.plot(1 / fit.exceedance(), fit.moved_to(climate), "o", color=colour, markersize=2.5)
    if marked:
        level = np.ravel(question.event(0, fit.sources).level)[0]  # type: ignore[arg-type]
        label = "Threshold" if event is None else f"Event of {event}"
        handles.append(ax.axhline(level, color="black", linewidth=1, linestyle="--", label=label))
    ax.set(
        xscale="log", xlim=(1, periods[-1]), xlabel="Return period (years)", ylabel=fit.value_label
    )
    ax.set_title(fit.title, fontsize="medium")
    style.label_as_ratios(ax.xaxis, 1, periods[-1])
    style.legend(ax, handles, title=f"with {confidence:.0%} interval", title_fontsize="small")
    return ax
