"""pPar beside a posterior with the exact likelihood of one simulated product, by Metropolis.

The chain samples the same hierarchy and shares no code with xeea. The models' standard errors come
from their bootstrap, and the record's prior is flat. It takes pPar's ``error_factor`` as given.
"""

import numpy as np
from scipy import stats

import xeea

INFORMED = [0, 2, 3]  # of shape, location, log scale and trend
RETURN_PERIOD, WARMING = 20, 1.3


def additive(params):
    return np.stack([params[..., 0], params[..., 1], np.log(params[..., 2]), params[..., 3]], -1)


def log_posterior(state, x, g, estimates, variances, prior_scale, factor):
    """``state`` is (chain, 10): the Earth, the models' mean, and log tau."""
    earth, mean, log_tau = state[:, :4], state[:, 4:7], state[:, 7:]
    shape, location, log_scale, trend = earth.T[..., None]
    tau = np.exp(log_tau)
    record = stats.genextreme.logpdf(x, -shape, location + trend * g, np.exp(log_scale)).sum(axis=1)
    spread = np.sqrt(variances + tau[:, None] ** 2)
    models = stats.norm.logpdf(estimates, mean[:, None], spread).sum(axis=(1, 2))
    member = stats.t.logpdf(earth[:, INFORMED], 3, mean, tau)
    prior = stats.halfcauchy.logpdf(tau, scale=prior_scale) + log_tau
    return record / factor**2 + models + (member + prior).sum(axis=1)


def sample(start, steps, *data, chains=200, seed=0):
    """Ter Braak's differential evolution: a chain jumps by the gap between two of the others."""
    rng = np.random.default_rng(seed)
    state = start + 0.01 * rng.normal(size=(chains, len(start)))
    density, kept = log_posterior(state, *data), []
    for step in range(steps):
        for own, others in np.split(np.arange(chains), 2), np.split(np.arange(chains), 2)[::-1]:
            first, second = state[rng.choice(others, (2, len(own)))]
            proposal = state[own] + rng.choice([0.1, 0.25, 0.5]) * (first - second)
            new = log_posterior(proposal, *data)
            accept = np.log(rng.random(len(own))) < new - density[own]
            state[own[accept]], density[own[accept]] = proposal[accept], new[accept]
        if step > steps // 2:
            kept.append(state[:, :4].copy())
    return np.concatenate(kept)


def compare(seed, steps=3000, years=75, **design):
    """(question, stat) from pPar and from the chain: the change, and the log ratio twice."""
    observations, models, _ = xeea.simulate(
        link="shift", product_lengths=[years], heterogeneity=3, seed=seed, **design
    )
    observed, modelled = (data.eea.fit(link="shift") for data in (observations, models))
    x, g = observations.value.values[0], observations.gmst.values
    threshold = float(observed.eea.return_levels(RETURN_PERIOD).return_level[0, 0])
    at_period, at_level = (
        observed.eea.synthesize(modelled, warming=WARMING, method="ppar", **event).isel(source=-1)
        for event in ({"return_period": RETURN_PERIOD}, {"threshold": threshold})
    )
    estimates = additive(modelled.params.values)[:, INFORMED]
    variances = np.nanvar(additive(modelled.replicates.values), axis=1)[:, INFORMED]
    prior_scale = np.nanstd(additive(observed.replicates.values[0]), axis=0)[INFORMED]
    start = np.r_[additive(observed.params.values[0]), estimates.mean(axis=0), np.log(prior_scale)]
    with np.errstate(all="ignore"):
        earth = sample(
            start, steps, x, g, estimates, variances, prior_scale, float(at_period.error_factor)
        )
        shape, location, log_scale, trend = earth.T
        today, past = (
            stats.genextreme(-shape, location + trend * climate, np.exp(log_scale))
            for climate in (g[-1], g[-1] - WARMING)
        )
        levels = today.isf(1 / RETURN_PERIOD), threshold
        measures = [WARMING * trend, *(today.logsf(level) - past.logsf(level) for level in levels)]
    exact = np.nanquantile(measures, [0.5, 0.025, 0.975], axis=1, method="nearest").T
    ratios = (np.log(result.probability_ratio) for result in (at_period, at_level))
    return np.array([at_period.intensity_change, *ratios]), exact


if __name__ == "__main__":
    print("pPar / Metropolis: the change; the log ratio at a return period; at a threshold")
    for years in 30, 75:
        gaps = []
        for seed in range(8):
            found, exact = compare(seed, 1500, years, model_trend_error=-2.0 * (seed >= 6))
            gaps.append((found[0] - exact[0]) / (exact[0, 2] - exact[0, 1]))
            texts = (["{:.2f} ({:.2f}, {:.2f})".format(*r) for r in t] for t in (found, exact))
            print("; ".join(map(" / ".join, zip(*texts, strict=True))), flush=True)
        print(
            f"{years} years. Gaps in the change's median and bounds, over its width: mean "
            f"{np.mean(gaps, axis=0).round(2)}, mean size {np.abs(gaps).mean(axis=0).round(2)}"
        )
