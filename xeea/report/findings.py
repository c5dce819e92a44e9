"""What a report says in words: the event, the finding over a map, and what to beware of."""

import numpy as np
import xarray as xr

from xeea.analysis.outputs.climates import compared
from xeea.analysis.outputs.statements import DISAGREEMENT_LEVEL, figures, interval_is_for
from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import SOURCE
from xeea.conventions.roles import GROUP_ROWS, labels
from xeea.conventions.units import for_reading
from xeea.errors import listing
from xeea.plot import style
from xeea.stats.methods import METHODS
from xeea.stats.model.status import Status


def with_interval(row: np.ndarray, digits: int = 2) -> str:
    estimate, lower, upper = (figures(value, digits) for value in row)
    if np.isnan(row[0]):
        return ""
    return estimate if np.isnan(row[1]) or row[1] == row[2] else f"{estimate} ({lower} to {upper})"


def change_of(result: xr.Dataset) -> xr.DataArray:
    return result.get("relative_intensity_change", result.intensity_change)


def the_event(result: xr.Dataset) -> str:
    """From a result for one place or for many, in one scenario."""
    attrs, names = result.attrs, labels(result, SOURCE)
    # A projection has no observations' row, and a model's level is biased.
    known = [name for name in ("observations", "synthesis") if name in names]
    row = result.isel({SOURCE: names.index(known[0]) if known else 0})
    tail = "high" if attrs.get("tail") == "upper" else "low"
    asked = style.event_asked(result) or "An event that differs by place"
    text = f"{asked}: a {tail} value of {attrs['long_name']}."
    if row.status.ndim:
        return text + " Each place is asked about its own value." * ("event" in attrs)
    if "return_period" not in attrs and row.return_period[0].notnull():
        text += f" Its return period today is {with_interval(row.return_period.values)} years."
    if "threshold" not in attrs and row.event_level.notnull():
        level = f"{figures(float(row.event_level), 4)} {for_reading(attrs.get('units', ''))}"
        text += f" Its level is {level.strip()}."
    return text


def over_places(row: xr.Dataset) -> str:
    """From one source's row in one scenario."""
    ratio, change = (
        x.transpose("stat", ...).values.reshape(3, -1)
        for x in (row.probability_ratio, change_of(row))
    )
    known = ~np.isnan(ratio[0])
    if not known.any():
        return "No place has an estimate."
    median = figures(float(np.quantile(ratio[0, known], 0.5, method="lower")), 2)
    low, middle, high = (figures(v, 2) for v in np.nanquantile(change[0, known], [0.05, 0.5, 0.95]))
    middle = f"{middle} {for_reading(change_of(row).attrs.get('units', ''))}".strip()
    lead = compared(row) or "against the other climate"
    text = (
        f"{lead[:1].upper()}{lead[1:]}: of {known.sum():,} places with an estimate, the event is "
        f"detectably more likely in {(ratio[1] > 1).sum():,} and less likely in "
        f"{(ratio[2] < 1).sum():,}. The median probability ratio is {median}, and the median "
        f"change in intensity {middle} ({low} to {high} in nine places of ten)."
    )
    has_models = "n_models" in row and row.n_models.any()
    return f"{text} {interval_is_for(row)}" if has_models else text


def cautions(result: xr.Dataset, source: str) -> list[str]:
    """Over all places and scenarios."""
    names, cells = labels(result, SOURCE), layout.cell_dims(result)
    row, found = result.isel({SOURCE: names.index(source)}), []

    def warn_of(text: str, flags: xr.DataArray) -> None:
        count, total = int(flags.any(set(flags.dims) - set(cells)).sum()), row.n_samples.size
        if count:
            found.append(text + f" (in {count:,} of {total:,} places)" * (total > 1) + ".")

    if "agreement_p_value" in result:
        disagree = result.agreement_p_value < DISAGREEMENT_LEVEL
        warn_of("Observations and models disagree on the trend, with p < 0.05", disagree)
    if "variability_agreement_p_value" in result:
        differ = result.variability_agreement_p_value < DISAGREEMENT_LEVEL
        warn_of("Observations and models differ in variability, with p < 0.05", differ)
    lower, upper = (row.probability_ratio.sel(stat=bound) for bound in ("lower", "upper"))
    warn_of("The ratio's upper bound is infinite, so quote its lower bound", np.inf == upper)
    warn_of("The ratio's lower bound is zero", lower == 0)
    warn_of("A climate lies far outside those fitted", row.extrapolated.astype(bool))
    warn_of(
        "Over a tenth of the replicates rule the event out, and are left out of the ratio",
        row.n_undefined > 0.1 * (result.attrs["n_boot"] or 1000),
    )
    if "model" in labels(result, "role") and "n_models" in result:
        warn_of("There are fewer than five models", (result.n_models < 5) & lower.notnull())
    for status in list(Status)[1:]:
        having = result.status == status
        own = [
            n
            for j, n in enumerate(names)
            if having.isel({SOURCE: j}).any() and (n not in GROUP_ROWS or n == source)
        ]
        if own:
            flags = having.isel({SOURCE: [names.index(name) for name in own]})
            warn_of(f"{status.name.capitalize().replace('_', ' ')}: {listing(own, 60)}", flags)
    method = METHODS.get(result.attrs.get("method", ""))
    if method and method.predictive:
        found.append(f"{method.title} is xeea's own method, and has not been peer-reviewed.")
    return found
