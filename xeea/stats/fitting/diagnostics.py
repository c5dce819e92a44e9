"""Tests of a fit, whose null distributions come from simulating it and fitting again."""

import numpy as np
from scipy import special

from xeea.stats.fitting.bootstrap import fit_without_resampling, parametric_refits
from xeea.stats.fitting.sources import Sources
from xeea.stats.kernels.streams import stream_key, uniforms
from xeea.stats.model.regression import Regression
from xeea.stats.model.status import MIN_USABLE_SHARE, Status


def _statistics(
    log_exceedance: np.ndarray, earlier: np.ndarray, later: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Anderson and Darling's statistic, and the lag-one autocorrelation of normal scores."""
    # A moment estimate can leave a sample outside the support.
    log_exceedance = np.clip(log_exceedance, -700.0, -1e-300)
    n = log_exceedance.shape[-1]
    ordered = np.sort(log_exceedance, axis=-1)
    both_tails = ordered + np.log(-np.expm1(ordered))[..., ::-1]
    distance = -n - (np.arange(1, 2 * n, 2) * both_tails).sum(axis=-1) / n
    scores = special.ndtri_exp(log_exceedance)
    scores -= scores.mean(axis=-1, keepdims=True)
    lagged = (scores[..., earlier] * scores[..., later]).sum(axis=-1) / len(earlier)
    return distance, lagged / (scores**2).mean(axis=-1)


def _resolution(values: np.ndarray) -> float:
    """The step to which values are rounded, or 0 if it is too fine for the test to notice."""
    distinct, counts = np.unique(values, return_counts=True)
    beside_ties = np.diff(distinct)[(counts[1:] > 1) | (counts[:-1] > 1)]
    if len(distinct) > 0.7 * len(values) or not beside_ties.size:
        return 0.0
    step = float(np.median(beside_ties))
    return step if step * len(values) ** 0.5 > 0.6 * values.std() else 0.0


def _unrounded(
    regression: Regression,
    params: np.ndarray,
    covariates: np.ndarray,
    values: np.ndarray,
    resolution: float,
    key: np.uint64,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw from the fit where in its step each value lay, and fit those as the simulations are."""
    edges = values + resolution / 2 * np.array([[-1], [1]])
    first, second = np.exp(regression.log_exceedance(params, covariates[:, 0], edges))
    drawn = np.log(first + uniforms(key, len(values)) * (second - first))
    drawn = np.where(first == second, values, regression.level(params, covariates[:, 0], drawn))
    refit = fit_without_resampling(regression, drawn[None], covariates)
    return drawn, np.where(np.isnan(refit), params, refit)


def _upper_tail(null: np.ndarray, observed: np.ndarray) -> float:
    return (1 + np.sum(null >= observed)) / (1 + len(null))


@np.errstate(all="ignore")
def diagnose_cells(
    regression: Regression, sources: Sources, n_simulations: int, seed: int
) -> dict[str, np.ndarray]:
    """Arrays (cell, source)."""
    results = np.full((5, *sources.status.shape), np.nan)
    status = np.array(sources.status)
    for cell, j in np.argwhere(sources.usable):
        params, covariates = sources.draws[:, cell, j, :1], sources.sample_covariates([cell], j)
        used = sources.used[cell, j]
        member, year = np.nonzero(used)
        earlier = np.flatnonzero((np.diff(member) == 0) & (np.diff(sources.years[year]) == 1))
        key = stream_key(seed, "diagnose", sources.names[j])
        refits, simulated = parametric_refits(
            regression, params, covariates, n_simulations, key, keep_samples=True
        )
        found = np.isfinite(refits[0, 0])
        if found.sum() < MIN_USABLE_SHARE * n_simulations:
            status[cell, j] = Status.TOO_FEW_REPLICATES
            continue
        observed = sources.values[cell, j][used]
        if resolution := _resolution(observed):
            key = stream_key(seed, "rounding", sources.names[j])
            observed, params = _unrounded(regression, params, covariates, observed, resolution, key)
        draws = np.column_stack([params, refits[:, 0, found]])[..., None]
        values = np.vstack([observed, simulated[0, found]])
        log_exceedance = regression.log_exceedance(draws, covariates, values)
        distance, lagged = _statistics(log_exceedance, earlier, earlier + 1)
        rarer = min(_upper_tail(lagged[1:], lagged[0]), _upper_tail(-lagged[1:], -lagged[0]))
        results[:, cell, j] = (
            distance[0],
            _upper_tail(distance[1:], distance[0]),
            lagged[0],
            min(2 * rarer, 1.0) if earlier.size else np.nan,
            resolution,
        )
    names = (
        "anderson_darling",
        "gof_p_value",
        "autocorrelation",
        "autocorrelation_p_value",
        "resolution",
    )
    return dict(zip(names, results, strict=True)) | {"status": status}
