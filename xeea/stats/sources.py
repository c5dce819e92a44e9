"""Fitted products or models as arrays, and how their covariates line up."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xeea.stats.regression import Regression
from xeea.stats.status import Status


def mean_of_present(values: np.ndarray, axis: int) -> np.ndarray:
    """`numpy.nanmean` without its warning for an empty slice."""
    present = ~np.isnan(values)
    return np.where(present, values, 0.0).sum(axis=axis) / present.sum(axis=axis)


def last_where(mask: np.ndarray) -> np.ndarray:
    return mask.shape[-1] - 1 - np.argmax(mask[..., ::-1], axis=-1)


@dataclass(frozen=True)
class Sources:
    names: tuple[str, ...]
    years: np.ndarray
    draws: np.ndarray  # (parameter, cell, source, 1 + replicate), at covariate 0
    status: np.ndarray  # (cell, source)
    values: np.ndarray  # (cell, source, member, year)
    covariates: np.ndarray  # (covariate, cell, source, member or 1, year)
    fitted_years: np.ndarray  # (cell, source, year)

    def without_sources(self) -> "Sources":
        return self.select(slice(None), np.zeros(0, int))

    def select(self, cells: np.ndarray | slice, sources: np.ndarray | None = None) -> "Sources":
        """``cells`` and ``sources`` ascend, so runs of them need no copy."""
        chosen = slice(None) if sources is None or len(sources) == len(self.names) else sources
        if isinstance(cells, np.ndarray) and cells[-1] - cells[0] == len(cells) - 1:
            cells = slice(cells[0], cells[-1] + 1)
        return replace(
            self,
            names=tuple(np.array(self.names, object)[chosen]),
            draws=self.draws[:, cells][:, :, chosen],
            status=self.status[cells][:, chosen],
            values=self.values[cells][:, chosen],
            covariates=self.covariates[:, cells][:, :, chosen],
            fitted_years=self.fitted_years[cells][:, chosen],
        )

    @cached_property
    def usable(self) -> np.ndarray:
        return np.asarray(np.isfinite(self.draws[..., 0]).all(axis=0))

    @cached_property
    def used(self) -> np.ndarray:
        """Which samples the fit saw."""
        known = ~np.isnan(self.values) & ~np.isnan(self.covariates).any(axis=0)
        return known & self.fitted_years[:, :, None]

    @cached_property
    def used_years(self) -> np.ndarray:
        return np.asarray(self.used.any(axis=2))

    @cached_property
    def n_samples(self) -> np.ndarray:
        return self.used.sum(axis=(2, 3))

    @cached_property
    def yearly_covariates(self) -> np.ndarray:
        """The mean over members, (covariate, cell, source, year)."""
        return mean_of_present(self.covariates, axis=3)

    @cached_property
    def warming_range(self) -> tuple[np.ndarray, np.ndarray]:
        fitted = np.where(self.used_years, self.yearly_covariates[0], np.nan)
        return np.fmin.reduce(fitted, axis=-1), np.fmax.reduce(fitted, axis=-1)

    def in_year(self, by_year: np.ndarray, year: int) -> np.ndarray:
        return mean_of_present(by_year[..., self.years == year], axis=-1)

    def event_values(self, year: int) -> np.ndarray:
        return mean_of_present(self.in_year(self.values, year), axis=2)

    def today(self, event: int | None) -> np.ndarray:
        """Each source's covariates in the event year, or else in the last year it fitted."""
        if event is not None:
            return self.in_year(self.yearly_covariates, event)
        last = last_where(self.used_years)[None, ..., None]
        return np.take_along_axis(self.yearly_covariates, last, axis=-1)[..., 0]

    def sample_covariates(self, cells: np.ndarray | list[int], source: int) -> np.ndarray:
        """(covariate, cell, sample), for cells in which the source has as many samples."""
        used, k = self.used[cells, source], len(self.covariates)
        every = np.broadcast_to(self.covariates[:, cells, source], (k, *used.shape))
        return every[:, used].reshape(k, len(cells), -1)

    def far_outside_range(self, *climates: np.ndarray) -> np.ndarray:
        """Whether a climate lies beyond the warming fitted by more than half of its range."""
        low, high = self.warming_range
        return np.any([np.abs(c - (low + high) / 2) > high - low for c in climates], axis=0)

    def moved(self, regression: Regression, origins: np.ndarray) -> "Sources":
        """With each source's covariates counted from ``origins`` (covariate, cell, source)."""
        draws = regression.move_origin(self.draws, origins[..., None])
        lost = self.usable & ~np.isfinite(draws[..., 0]).all(axis=0)
        draws[:, lost] = np.nan
        covariates = self.covariates - origins[..., None, None]
        status = np.where(lost, Status.LEFT_OUT, self.status)
        return replace(self, draws=draws, covariates=covariates, status=status)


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
        if regression.link != "shift_scale":  # no measure depends on the baseline, so any will do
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
