"""Put products and models on one covariate axis."""

from typing import NamedTuple

import numpy as np

from xeea.stats.fitting.sources import Sources, last_where, mean_of_present
from xeea.stats.model.regression import Regression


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


def align_to_observations(
    regression: Regression,
    products: Sources,
    models: Sources,
    event: int | None,
    bias_correction: bool,
) -> Alignment:
    """Put sources on the first product's covariate.

    With bias correction, each warming covariate is shifted to its mean over the common years.
    """
    yearly = products.yearly_covariates
    observed = np.array(yearly[:, :, 0])
    product_offsets = np.zeros(yearly.shape[:3])
    for j in range(1, len(products.names)):
        if bias_correction:
            gap = mean_of_present(yearly[0, :, j] - observed[0], axis=-1)
            product_offsets[0, :, j] = np.nan_to_num(gap)
        aligned = yearly[:, :, j] - product_offsets[:, :, j, None]
        observed = np.where(np.isnan(observed), aligned, observed)

    used = (products.used_years & products.usable[..., None]).any(axis=1)
    offered = products.fitted_years.any(axis=1) & ~np.isnan(observed).any(axis=0)
    used = np.where(used.any(axis=-1, keepdims=True), used, offered)
    fitted = np.where(used, observed, np.nan)
    origin = _pooling_origin(fitted, bias_correction)
    if event is None:
        today = observed[:, np.arange(len(used)), last_where(used)]
    else:
        today = products.in_year(observed, event)

    model_offsets = np.zeros(models.covariates.shape[:3])
    if bias_correction:
        own = models.yearly_covariates[0]
        _, here, there = np.intersect1d(products.years, models.years, return_indices=True)
        gap = mean_of_present(own[..., there] - fitted[0][:, None, here], axis=-1)
        if regression.fitted_link.keeps_form:  # no measure depends on the baseline
            gap = np.where(np.isnan(gap), mean_of_present(own, axis=-1) - origin[0][:, None], gap)
        model_offsets[0] = gap
    return Alignment(origin, today, product_offsets, model_offsets)


def align_models_alone(models: Sources, bias_correction: bool, factual_given: bool) -> Alignment:
    """Without observations, today is the last year that each model fitted."""
    own_today = np.where(models.usable, models.today(None), np.nan)
    today = mean_of_present(own_today, axis=-1)
    offsets = np.zeros(own_today.shape)
    if bias_correction and not factual_given:
        offsets[0] = np.nan_to_num(own_today[0] - today[0][:, None])
    used = models.used_years & models.usable[..., None]
    series = np.where(used, models.yearly_covariates - offsets[..., None], np.nan)
    origin = _pooling_origin(series.reshape(*today.shape, -1), bias_correction)
    return Alignment(origin, today, offsets[:, :, :0], offsets)
