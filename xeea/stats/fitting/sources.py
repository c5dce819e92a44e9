"""Fitted products or models as arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xeea.stats.model.regression import Regression
from xeea.stats.model.status import Status


def mean_of_present(values: np.ndarray, axis: int) -> np.ndarray:
    """`numpy.nanmean` without its warning for an empty slice."""
    present = ~np.isnan(values)
    return np.where(present, values, 0.0).sum(axis=axis) / present.sum(axis=axis)


def last_where(mask: np.ndarray) -> np.ndarray:
    return mask.shape[-1] - 1 - np.argmax(mask[..., ::-1], axis=-1)


class SamplingErrors(NamedTuple):
    """Of `Regression.to_additive` parameters, found without a bootstrap."""

    covariance: np.ndarray  # (cell, source, parameter, parameter), for independent years
    member_excess: np.ndarray  # the variance of the members' warming trends over what that implies
    member_freedom: np.ndarray


@dataclass(frozen=True)
class Sources:
    names: tuple[str, ...]
    years: np.ndarray
    draws: np.ndarray  # (parameter, cell, source, 1 + replicate), at covariate 0
    status: np.ndarray  # (cell, source)
    values: np.ndarray  # (cell, source, member, year)
    covariates: np.ndarray  # (covariate, cell, source, member or 1, year)
    fitted_years: np.ndarray  # (cell, source, year)
    used: np.ndarray  # like ``values``: the samples that the fit saw
    families: np.ndarray  # a number for each source
    fitted_as: Regression  # its bounds, penalty and estimator may differ from the other side's
    block_length: int = 1
    errors: SamplingErrors | None = None

    def without_sources(self) -> "Sources":
        return self.select(slice(None), np.zeros(0, int))

    def select(self, cells: np.ndarray | slice, sources: np.ndarray | None = None) -> "Sources":
        """``sources`` ascend. Runs of cells need no copy."""
        chosen = slice(None) if sources is None or len(sources) == len(self.names) else sources
        if isinstance(cells, np.ndarray) and (np.diff(cells) == 1).all():
            cells = slice(cells[0], cells[-1] + 1)
        return replace(
            self,
            names=tuple(np.array(self.names, object)[chosen]),
            draws=self.draws[:, cells][:, :, chosen],
            status=self.status[cells][:, chosen],
            values=self.values[cells][:, chosen],
            covariates=self.covariates[:, cells][:, :, chosen],
            fitted_years=self.fitted_years[cells][:, chosen],
            used=self.used[cells][:, chosen],
            families=self.families[chosen],
            errors=self.errors and SamplingErrors(*(e[cells][:, chosen] for e in self.errors)),
        )

    @cached_property
    def usable(self) -> np.ndarray:
        return np.asarray(np.isfinite(self.draws[..., 0]).all(axis=0))

    def in_years(self, wanted: np.ndarray) -> "Sources":
        """As if only those years had been offered."""
        return replace(self, fitted_years=self.fitted_years & wanted, used=self.used & wanted)

    @cached_property
    def used_years(self) -> np.ndarray:
        return np.asarray(self.used.any(axis=2))

    @cached_property
    def member_sizes(self) -> np.ndarray:
        return self.used.view(np.uint8).sum(axis=3, dtype=np.uint32).astype(np.int64)

    @cached_property
    def n_samples(self) -> np.ndarray:
        return self.member_sizes.sum(axis=2)

    @cached_property
    def n_members(self) -> np.ndarray:
        return (self.member_sizes > 0).sum(axis=2)

    @cached_property
    def yearly_covariates(self) -> np.ndarray:
        """The mean over members, (covariate, cell, source, year)."""
        return mean_of_present(self.covariates, axis=3)

    def yearly_moments(self, on_logs: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each year's number of samples and their mean (or 0), and all squares about those."""
        values = np.where(self.used, np.log(self.values) if on_logs else self.values, 0.0)
        counts = self.used.sum(axis=2)
        means = values.sum(axis=2) / np.maximum(counts, 1)
        values -= self.used * means[:, :, None]
        return counts, means, np.einsum("cjmt,cjmt->cj", values, values)

    @cached_property
    def covariate_range(self) -> tuple[np.ndarray, np.ndarray]:
        fitted = np.where(self.used_years, self.yearly_covariates, np.nan)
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
        """Whether a climate lies beyond any covariate's fitted range by more than half of it."""
        low, high = self.covariate_range
        return np.any([np.abs(c - (low + high) / 2) > high - low for c in climates], axis=(0, 1))

    def moved(self, regression: Regression, origins: np.ndarray) -> "Sources":
        """With each source's covariates counted from ``origins`` (covariate, cell, source)."""
        draws = regression.move_origin(self.draws, origins[..., None])
        lost = self.usable & ~np.isfinite(draws[..., 0]).all(axis=0)
        draws[:, lost] = np.nan
        covariates = self.covariates - origins[..., None, None]
        status = np.where(lost, Status.LEFT_OUT, self.status)
        return replace(self, draws=draws, covariates=covariates, status=status)
