"""Check that a study can tell the climate of a baseline."""

from collections.abc import Iterable

import numpy as np

from xeea.analysis.inputs.stored_fit import StoredFit
from xeea.analysis.inputs.study import Study
from xeea.analysis.storage.layout import SOURCE, YEAR, YearUse
from xeea.conventions.periods import year_ranges
from xeea.stats.methods import METHODS, PREDICTIVE_METHOD
from xeea.stats.methods.departure import HALF_WINDOW, LEAST_MODELS, has_windows, windows


def _years_by_model(models: StoredFit) -> np.ndarray:
    """(model, year): whether any cell can have it, as far as that is known without computing."""
    data = models.data
    present = np.ones((len(models.names), data.sizes[YEAR]), bool)
    known = {"year_use": lambda use: use == YearUse.FITTED}
    known |= dict.fromkeys(["sample", "covariate_values"], lambda values: values.notnull())
    for name, has in known.items():
        if data[name].chunks is None:
            flags = has(data[name])
            flags = flags.any([dim for dim in flags.dims if dim not in (SOURCE, YEAR)])
            present &= flags.transpose(..., YEAR).values
    return present


def check_models(models: StoredFit, baseline: tuple[int, int], today: int | None) -> None:
    """``today`` is None where it is each cell's or each model's last year."""
    years, present = models.data[YEAR].values, _years_by_model(models)
    last = np.where(present, years, years[0]).max(axis=1) if today is None else np.array([today])
    if today is not None and baseline[1] >= today - HALF_WINDOW:
        raise ValueError(
            f"baseline={baseline} must end before the years about today, which begin in "
            f"{today - HALF_WINDOW}. For a future climate use further_warming."
        )
    count = has_windows(present & windows(years, baseline, last), baseline).sum()
    if count < LEAST_MODELS:
        raise ValueError(
            f"baseline={baseline} needs {LEAST_MODELS} models that have half of those years, and "
            f"some within {HALF_WINDOW} years of {today or 'today'}; {count} do. The models were "
            f"fitted over {year_ranges(years[present.any(axis=0)])}. Fit them, with their "
            f"covariate, from {baseline[0]} to about ten years past today; or leave baseline out, "
            "and the counterfactual is the fitted line."
        )


def check_baselines(
    study: Study, method: str, baselines: Iterable[tuple[int, int]], today: int | None
) -> None:
    for baseline in baselines:
        if not (METHODS[method].predictive and study.models):
            raise ValueError(
                f"baseline needs the models' fit and method={PREDICTIVE_METHOD!r}, since only "
                "models ran through those years. Pass both; or leave it out, and the "
                "counterfactual is the fitted line."
            )
        if today is None and study.products and study.products.data["sample"].chunks is None:
            years = study.products.data[YEAR].values[_years_by_model(study.products).any(axis=0)]
            today = int(years[-1]) if years.size else None
        check_models(study.models, baseline, today)
