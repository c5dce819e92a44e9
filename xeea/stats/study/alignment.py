"""Put products and models on one covariate axis."""

from typing import NamedTuple

import numpy as np

from xeea.stats.fitting.sources import Sources, last_where, mean_of_present
from xeea.stats.model.regression import Regression
from xeea.stats.study.scenarios import Scenarios


class Alignment(NamedTuple):
    """One covariate axis for all sources. Arrays begin with the axes (covariate, cell)."""

    origin: np.ndarray  # where parameters are pooled
    today: np.ndarray
    product_offsets: np.ndarray  # a source's own covariate minus the common one
    model_offsets: np.ndarray


def _pooling_origin(series: np.ndarray, bias_correction: bool) -> np.ndarray:
    centre = mean_of_present(series, axis=-1)
    if bias_correction:
        return centre
    # The paper pools at 0, which is meaningless for a temperature in absolute degrees.
    width = np.fmax.reduce(series, axis=-1) - np.fmin.reduce(series, axis=-1)
    return np.where(np.abs(centre) > 4 * width, centre, 0.0)


def _observed_covariates(products: Sources, bias_correction: bool) -> tuple[np.ndarray, np.ndarray]:
    """The first product's, continued by the others'; and each product's offset from it."""
    yearly = products.yearly_covariates
    counts = products.usable | ~products.usable.any(axis=1, keepdims=True)
    observed, offsets = np.full(yearly[:, :, 0].shape, np.nan), np.zeros(yearly.shape[:3])
    for j in range(len(products.names)):
        if bias_correction:
            offsets[0, :, j] = np.nan_to_num(
                mean_of_present(yearly[0, :, j] - observed[0], axis=-1)
            )
        aligned = yearly[:, :, j] - offsets[:, :, j, None]
        observed = np.where(np.isnan(observed) & counts[:, j, None], aligned, observed)
    return observed, offsets


def _named_today(scenarios: Scenarios) -> list[int]:
    """The covariates for which the user has said what each model's today is."""
    return sorted({*scenarios.own_factual, *([] if scenarios.factual_year is None else [0])})


def align_to_observations(
    regression: Regression,
    products: Sources,
    models: Sources,
    scenarios: Scenarios,
    bias_correction: bool,
) -> Alignment:
    """Put sources on the covariate of the first product that has a fit.

    With bias correction, each warming covariate is shifted to its mean over the common years.
    """
    observed, product_offsets = _observed_covariates(products, bias_correction)
    used = products.covered_years
    offered = products.fitted_years.any(axis=1) & ~np.isnan(observed).any(axis=0)
    used = np.where(used.any(axis=-1, keepdims=True), used, offered)
    fitted = np.where(used, observed, np.nan)
    origin = _pooling_origin(fitted, bias_correction)
    if scenarios.year is None:
        today = observed[:, np.arange(len(used)), last_where(used)]
    else:
        today = products.in_year(observed, scenarios.year)

    model_offsets = np.zeros(models.covariates.shape[:3])
    if bias_correction:
        own = models.yearly_covariates[0]
        _, here, there = np.intersect1d(products.years, models.years, return_indices=True)
        gap = mean_of_present(own[..., there] - fitted[0][:, None, here], axis=-1)
        if regression.fitted_link.keeps_form:  # no measure depends on the baseline
            gap = np.where(np.isnan(gap), mean_of_present(own, axis=-1) - origin[0][:, None], gap)
        model_offsets[0] = gap
    for c in _named_today(scenarios) if models.names else ():
        gap = scenarios.own_today(models)[c] - today[c][:, None]
        model_offsets[c] = np.where(np.isnan(gap), model_offsets[c], gap)
    return Alignment(origin, today, product_offsets, model_offsets)


def align_models_alone(
    models: Sources, mask: np.ndarray, scenarios: Scenarios, bias_correction: bool
) -> Alignment:
    """Without observations, today is by default the last year that each model fitted."""
    own_today, chosen = scenarios.own_today(models), models.usable & mask
    chosen = np.where(chosen.any(axis=1, keepdims=True), chosen, models.usable)
    today = mean_of_present(np.where(chosen, own_today, np.nan), axis=-1)
    offsets = np.zeros(own_today.shape)
    if bias_correction and ("factual", 0) not in scenarios.arrays:
        offsets[0] = np.nan_to_num(own_today[0] - today[0][:, None])
    for c in _named_today(scenarios):  # a model without that year is left out
        offsets[c] = own_today[c] - today[c][:, None]
    used = models.used_years & chosen[..., None]
    series = np.where(used, models.yearly_covariates - offsets[..., None], np.nan)
    origin = _pooling_origin(series.reshape(*today.shape, -1), bias_correction)
    return Alignment(origin, today, offsets[:, :, :0], offsets)
