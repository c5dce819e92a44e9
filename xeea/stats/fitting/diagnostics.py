"""Tests of a fit, whose null distributions come from simulating it and fitting again."""

import numpy as np
from scipy import special

from xeea.stats.fitting.bootstrap import parametric_refits
from xeea.stats.fitting.sources import Sources
from xeea.stats.kernels.streams import stream_key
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


def _upper_tail(null: np.ndarray, observed: np.ndarray) -> float:
    return (1 + np.sum(null >= observed)) / (1 + len(null))


@np.errstate(all="ignore")
def diagnose_cells(
    regression: Regression, sources: Sources, n_simulations: int, seed: int
) -> dict[str, np.ndarray]:
    """Arrays (cell, source)."""
    results = np.full((4, *sources.status.shape), np.nan)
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
        draws = np.column_stack([params, refits[:, 0, found]])[..., None]
        values = np.vstack([sources.values[cell, j][used], simulated[0, found]])
        log_exceedance = regression.log_exceedance(draws, covariates, values)
        distance, lagged = _statistics(log_exceedance, earlier, earlier + 1)
        rarer = min(_upper_tail(lagged[1:], lagged[0]), _upper_tail(-lagged[1:], -lagged[0]))
        results[:, cell, j] = (
            distance[0],
            _upper_tail(distance[1:], distance[0]),
            lagged[0],
            min(2 * rarer, 1.0) if earlier.size else np.nan,
        )
    names = "anderson_darling", "gof_p_value", "autocorrelation", "autocorrelation_p_value"
    return dict(zip(names, results, strict=True)) | {"status": status}
