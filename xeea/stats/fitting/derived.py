"""Fits that draw on other cells: a cell with what it has borrowed, and a region's typical cell."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from xeea.stats.fitting.neighbours import Alone, Borrowed, pooled_parameters
from xeea.stats.fitting.sampling_errors import refit, sampling_errors, yearly_influence
from xeea.stats.fitting.sources import Sources, mean_of_present
from xeea.stats.kernels.streams import stream_key, uniforms
from xeea.stats.model.regression import Regression

_LEAST_LIKELY = np.log(1e-6)  # the probability below which pooling may not push a year's value


@np.errstate(all="ignore")
def alone(regression: Regression, samples: Sources, min_samples: int) -> Alone:
    params = np.where(samples.n_samples < min_samples, np.nan, refit(regression, samples))
    counts, covariates = samples.yearly_counts, np.nan_to_num(samples.yearly_covariates)
    centre = (counts * covariates).sum(axis=-1) / samples.n_samples
    centred = replace(samples, draws=params[..., None]).moved(regression, np.nan_to_num(centre))
    influence = yearly_influence(regression, centred)[0].transpose(2, 0, 1, 3)
    # Back to covariate 0, which is a linear map of additive parameters.
    at = regression.to_additive(centred.draws)
    ends = [
        regression.move_origin(regression.from_additive(a), -centre[..., None])
        for a in (at, at + influence)
    ]
    influence = regression.to_additive(ends[1]) - regression.to_additive(ends[0])
    apart = np.moveaxis(covariates - centre[..., None], 0, 2)
    moments = np.nan_to_num(apart * counts[:, :, None] @ apart.mT)
    squares = 1 / np.einsum("cjaa->acj", np.linalg.pinv(moments))
    design, noise = np.ones((2, *params.shape))
    design[: regression.trends.start] = samples.n_samples
    design[regression.trends.start :] = np.tile(
        squares, (len(regression.fitted_link.trend_kinds), 1, 1)
    )
    noise[regression.trends] = np.exp(2 * at[regression.scale, ..., 0])
    parts = regression.to_additive(params), influence, samples.n_samples + 0 * noise, design, noise
    return Alone(*(np.moveaxis(part, 0, 2) for part in parts))


def normals(seed: int, name: str, *shape: int) -> np.ndarray:
    """The same in every cell, and with an empty ``name`` for all products."""
    return special.ndtri(uniforms(stream_key(seed, "derived", name), *shape).clip(1e-12))


def _axes(covariance: np.ndarray) -> np.ndarray:
    """A square root of (..., parameter, parameter), as (parameter, ..., axis)."""
    spread = np.sqrt(np.einsum("...aa->...a", covariance))[..., None] + 1e-300
    values, vectors = np.linalg.eigh(np.nan_to_num(covariance / spread / spread.mT))
    return np.moveaxis(spread * vectors * np.sqrt(np.maximum(values, 0))[..., None, :], -2, 0)


def _covariance(deviations: np.ndarray) -> np.ndarray:
    """Of (parameter, cell, source, replicate), in which failed replicates are NaN."""
    centred = np.nan_to_num(deviations - mean_of_present(deviations, -1)[..., None])
    count = (deviations[0] == deviations[0]).sum(axis=-1)[..., None, None]
    return np.moveaxis(centred, 0, 2) @ np.moveaxis(centred, 0, 3) / (count - 1)


def _allowed_share(regression: Regression, own: Sources, move: np.ndarray) -> np.ndarray:
    """(cell, source): as much of ``move`` as leaves every year that was seen possible."""
    runs, start = own.runs, regression.to_additive(own.draws[..., 0])
    values = np.where(own.run_used, runs.values, np.nan)
    ends = [
        np.stack([way.reduce(part, axis=1) for part in runs.split(values)], 1)
        for way in (np.fmin, np.fmax)
    ]
    share, least = np.zeros(own.status.shape), None
    for step in 0.0, 0.25, 0.5, 0.75, 1.0:
        params = regression.from_additive(start + step * move)[..., None]
        above = np.concatenate(
            [regression.log_exceedance(params, own.yearly_covariates, end) for end in ends], -1
        )
        rarest = np.fmin.reduce(np.minimum(above, np.log(-np.expm1(above)) / 4), axis=-1)
        least = np.minimum(rarest, _LEAST_LIKELY) if least is None else least
        share[rarest >= least] = step
    return share


class Derived(NamedTuple):
    draws: np.ndarray  # as in `Sources`
    error_axes: np.ndarray

    @classmethod
    def of(cls, regression: Regression, estimate: np.ndarray, *errors: np.ndarray) -> "Derived":
        """From additive parameters, the replicates' errors, and the axes of their covariance."""
        draws = np.concatenate([estimate, estimate + errors[0]], axis=-1)
        if regression.has_shape:
            draws[0] = draws[0].clip(*regression.shape_bounds)
        return cls(
            regression.from_additive(draws), regression.from_additive(draws[..., :1] + errors[1])
        )


@np.errstate(all="ignore")
def with_borrowed(
    regression: Regression, own: Sources, borrowed: Borrowed, normal: np.ndarray
) -> tuple[Derived, np.ndarray]:
    """Also the gain (cell, source, parameter): a cell's own variance over the pooled one.

    ``borrowed`` is by (cell, source, pooled parameter); ``normal`` by (source, such, replicate).
    """
    at, d = pooled_parameters(regression), len(regression.parameters)
    additive = regression.to_additive(own.draws)
    estimate, errors = additive[..., :1], additive[..., 1:] - additive[..., :1]
    covariance = _covariance(errors) if errors.size else sampling_errors(regression, own).covariance
    # Location and scale follow the pooled parameters as they do in the cell's own errors.
    among = np.nan_to_num(covariance[..., at, :][..., at])
    ridge = np.eye(len(at)) * (1e-9 * among + 1e-100)
    follow = np.linalg.solve(among + ridge, np.nan_to_num(covariance[..., at, :])).mT
    follow[..., at, :] = np.eye(len(at))
    gap = np.nan_to_num(borrowed.estimate - np.moveaxis(estimate[at, ..., 0], 0, -1))
    move = np.einsum("cjap,cjp->acj", follow, gap)
    share = _allowed_share(regression, own, move)
    kept = 1 - share[..., None] * np.nan_to_num(1 - borrowed.kept)
    added = follow * (share[..., None] * np.nan_to_num(borrowed.added))[:, :, None]
    keeping = np.eye(d) - (follow * (1 - kept)[:, :, None]) @ np.eye(d)[at]
    pooled = keeping @ covariance @ keeping.mT + added @ added.mT
    errors = np.moveaxis(keeping @ np.moveaxis(errors, 0, 2) + added @ normal, 2, 0)
    found = Derived.of(regression, estimate + (share * move)[..., None], errors, _axes(pooled))
    return found, np.einsum("cjaa->cja", covariance) / np.einsum("cjaa->cja", pooled)


@np.errstate(all="ignore")
def typical_cell(
    regression: Regression,
    estimate: np.ndarray,
    influence: np.ndarray,
    normal: np.ndarray,
    block_length: int,
) -> Derived:
    """From the means of `Alone` over a region. ``normal`` is (source, year, replicate).

    Each replicate gives each year one random weight in all cells, which keeps their correlation.
    """
    if block_length > 1:
        influence = (
            ndimage.uniform_filter1d(influence, block_length, mode="wrap") * block_length**0.5
        )
    errors = np.moveaxis(influence @ normal, 2, 0), _axes(influence @ influence.mT)
    return Derived.of(regression, np.moveaxis(estimate, 2, 0)[..., None], *errors)
