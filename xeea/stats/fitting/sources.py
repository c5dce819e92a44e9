"""Fitted products or models as arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xeea.stats.fitting.intervals import count_true
from xeea.stats.fitting.runs import Runs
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
    runs: Runs
    covariates: np.ndarray  # (covariate, cell, source, member or 1, year)
    fitted_years: np.ndarray  # (cell, source, year)
    run_used: np.ndarray  # (cell, run, year): the samples that the fit saw
    families: np.ndarray  # a number for each source
    fitted_as: Regression  # its bounds, penalty and estimator may differ from the other side's
    block_length: int = 1
    errors: SamplingErrors | None = None
    # Of a fit that draws on other cells, whose samples therefore do not tell its errors: like
    # ``draws``, the parameters one standard error away along each of that many independent axes.
    error_axes: np.ndarray | None = None
    borrowed: np.ndarray | None = None  # (cell, source, parameter): whether from its neighbours

    def without_sources(self) -> "Sources":
        return self.select(slice(None), np.zeros(0, int))

    def select(self, cells: np.ndarray | slice, sources: np.ndarray | None = None) -> "Sources":
        """``sources`` ascend. Runs of cells need no copy."""
        chosen = slice(None) if sources is None or len(sources) == len(self.names) else sources
        if isinstance(cells, np.ndarray) and (np.diff(cells) == 1).all():
            cells = slice(cells[0], cells[-1] + 1)
        owner, runs = self.runs.source, chosen
        if isinstance(chosen, np.ndarray):
            runs = np.flatnonzero(np.isin(owner, chosen))
            owner = np.searchsorted(chosen, owner)
        return replace(
            self,
            names=tuple(np.array(self.names, object)[chosen]),
            draws=self.draws[:, cells][:, :, chosen],
            status=self.status[cells][:, chosen],
            runs=Runs(self.runs.values[cells][:, runs], owner[runs], self.runs.member[runs]),
            covariates=self.covariates[:, cells][:, :, chosen],
            fitted_years=self.fitted_years[cells][:, chosen],
            run_used=self.run_used[cells][:, runs],
            families=self.families[chosen],
            errors=self.errors and SamplingErrors(*(e[cells][:, chosen] for e in self.errors)),
            error_axes=None if self.error_axes is None else self.error_axes[:, cells][:, :, chosen],
            borrowed=None if self.borrowed is None else self.borrowed[cells][:, chosen],
        )

    @cached_property
    def usable(self) -> np.ndarray:
        return np.asarray(np.isfinite(self.draws[..., 0]).all(axis=0))

    def in_years(self, wanted: np.ndarray) -> "Sources":
        """As if only those years had been offered."""
        years = self.fitted_years & wanted
        return replace(self, fitted_years=years, run_used=self.run_used & wanted)

    def with_samples(self, values: np.ndarray, used: np.ndarray) -> "Sources":
        """Both are (cell, source, member, year)."""
        return replace(self, runs=Runs.of_all(values), run_used=Runs.of_all(used).values)

    @cached_property
    def values(self) -> np.ndarray:
        """(cell, source, member, year). The padding makes it dear for a large ensemble."""
        return self.runs.padded(self.runs.values, np.nan)

    @cached_property
    def used(self) -> np.ndarray:
        return self.runs.padded(self.run_used, False)

    @cached_property
    def yearly_counts(self) -> np.ndarray:
        return self.runs.by_source(self.run_used.view(np.uint8))

    @cached_property
    def used_years(self) -> np.ndarray:
        return self.yearly_counts > 0

    @property
    def span(self) -> np.ndarray:
        """(first or last, cell, source): of the years that its fit has used, or NaN."""
        ends = self.used_years.argmax(axis=-1), last_where(self.used_years)
        return np.where(self.usable, self.years[np.stack(ends)], np.nan)

    @cached_property
    def covered_years(self) -> np.ndarray:
        """(cell, year): those that any source with a fit has used."""
        return np.asarray((self.used_years & self.usable[..., None]).any(axis=1))

    @cached_property
    def run_sizes(self) -> np.ndarray:
        return count_true(self.run_used).astype(np.int64)

    @cached_property
    def n_samples(self) -> np.ndarray:
        return self.runs.by_source(self.run_sizes)

    @cached_property
    def n_members(self) -> np.ndarray:
        return self.runs.by_source(self.run_sizes > 0)

    @cached_property
    def yearly_covariates(self) -> np.ndarray:
        """The mean over members, (covariate, cell, source, year)."""
        shared = self.covariates.shape[3] == 1
        return self.covariates[:, :, :, 0] if shared else mean_of_present(self.covariates, axis=3)

    def yearly_moments(self, on_logs: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each year's number of samples and their mean (or 0), and all squares about those."""
        runs, counts = self.runs, self.yearly_counts
        values = np.where(self.run_used, np.log(runs.values) if on_logs else runs.values, 0.0)
        means = runs.by_source(values) / np.maximum(counts, 1)
        values -= self.run_used * means[:, runs.source]
        return counts, means, runs.by_source(np.einsum("crt,crt->cr", values, values))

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
        own = self.runs.source == source
        members = self.runs.slots(self.covariates.shape[3])[own]
        every = self.covariates[:, cells, source][:, :, members]
        return every[:, self.run_used[cells][:, own]].reshape(len(every), len(cells), -1)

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
        axes = self.error_axes
        axes = None if axes is None else regression.move_origin(axes, origins[..., None])
        return replace(self, draws=draws, covariates=covariates, status=status, error_axes=axes)
