"""Slow, literal transcriptions of the paper's formulas, to test the library against."""

import numpy as np
from scipy import linalg, optimize, stats

from xeea.stats.kernels.streams import stream_key, uniforms


def distribution(params, g, link):
    """SciPy's GEV for the parameters (shape, location, scale, trend[, scale trend])."""
    shape, location, scale, trend, *more = params
    if link == "scale":
        return stats.genextreme(-shape, location * np.exp(trend * g), scale * np.exp(trend * g))
    return stats.genextreme(
        -shape, location + trend * g, scale * np.exp(more[0] * g if more else 0)
    )


def log_likelihood(params, x, g, link):
    shape, location, scale, trend, *more = params
    growth = np.exp(trend * g) if link == "scale" else np.exp(more[0] * g if more else 0 * g)
    centre = location * growth if link == "scale" else location + trend * g
    u = shape * (x - centre) / (scale * growth)
    if scale <= 0 or u.min() <= -1:
        return -np.inf
    y = np.log1p(u) / shape if shape else (x - centre) / (scale * growth)
    return -np.sum(np.log(scale * growth) + (1 + shape) * y + np.exp(-y))


def best_of_many_starts(x, g, link, shapes=(-0.85, -0.4, 0.01, 0.4, 0.85)):
    """The greatest log-likelihood that Nelder-Mead finds with the shape in [-0.9, 0.9]."""
    size = x.mean() if link == "scale" else x.std()
    y = x / size if link == "scale" else (x - x.mean()) / size
    best = -np.inf
    for shape in shapes:
        point = np.array([shape, np.median(y), max(y.std(), 1.2 * abs(shape) * np.ptp(y)), 0.0])
        for _ in range(2):
            with np.errstate(all="ignore"):
                found = optimize.minimize(
                    lambda p: min(-log_likelihood(p, y, g - g.mean(), link), 1e12),
                    point,
                    method="Nelder-Mead",
                    bounds=[(-0.9, 0.9), *[(None, None)] * 3],
                    options={"xatol": 1e-7, "fatol": 1e-9, "maxfev": 3000},
                )
            point = found.x
        best = max(best, -found.fun)
    return best - len(x) * np.log(size)


def clip(between, within):
    root = linalg.sqrtm(within).real
    values, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, between).T))
    return root @ vectors @ np.diag(values.clip(0)) @ vectors.T @ root


def pool_products(estimates, sigma):
    """Equations (4.4) and (4.5). Returns the estimate and its covariance."""
    m, d = estimates.shape
    block = sigma.reshape(m, d, m, d).swapaxes(1, 2)
    sampling = sum(
        block[j, j] - sum(block[i, j] for i in range(m) if i != j) / (m - 1) for j in range(m)
    )
    between = clip(np.cov(estimates.T) - sampling / m, sum(block[j, j] for j in range(m)) / m)
    weight, design = np.linalg.inv(sigma + np.kron(np.eye(m), between)), np.tile(np.eye(d), (m, 1))
    covariance = np.linalg.inv(design.T @ weight @ design)
    return covariance @ design.T @ weight @ estimates.ravel(), covariance


def gls(estimates, covariances):
    weights = [np.linalg.inv(covariance) for covariance in covariances]
    covariance = np.linalg.inv(sum(weights))
    return covariance @ sum(w @ x for w, x in zip(weights, estimates, strict=True)), covariance


def pool_models(estimates, covariances):
    """The multivariate DerSimonian-Laird estimator of Appendix B.2, for any covariances."""
    m, d = estimates.shape
    mean, psi = gls(estimates, covariances)
    inverses = [np.linalg.inv(covariance) for covariance in covariances]
    phi = np.linalg.inv(psi) - sum(w @ psi @ w for w in inverses)
    a = sum(w @ np.outer(x - mean, x - mean) for w, x in zip(inverses, estimates, strict=True))
    half = np.linalg.solve(phi, a - (m - 1) * np.eye(d))
    between = clip((half + half.T) / 2, sum(covariances) / m)
    return gls(estimates, [covariance + between for covariance in covariances])


def pooled_covariances(replicates, n_samples):
    reference = np.mean(
        [n * np.cov(r.T) for r, n in zip(replicates, n_samples, strict=True)], axis=0
    )
    return np.array([reference / n for n in n_samples])


def log_ratio(params, threshold, factual, counterfactual, link):
    now, then = (distribution(params, g, link) for g in (factual, counterfactual))
    return now.logsf(threshold) - then.logsf(threshold)


def shift_synthesis(product, covariance, models, model_covariances):
    """With bias correction under the shift link: models inform all but the location."""
    spared = np.eye(4)[[0, 2, 3]]
    covariances = [spared @ one @ spared.T for one in model_covariances]
    modelled, model_covariance = pool_models(models @ spared.T, covariances)
    weight, design = np.linalg.inv(covariance), spared.T @ np.linalg.inv(model_covariance)
    return np.linalg.solve(weight + design @ spared, weight @ product + design @ modelled)


def both_sides(products, models, product_params, picks):
    sigma = np.cov(np.hstack(products.replicates.values).T, ddof=0)
    covariances = pooled_covariances(models.replicates.values, models.n_samples.values)
    return (
        pool_products(product_params, sigma),
        pool_models(models.params.values[picks], covariances[picks]),
    )


def gpar_draws(products, models):
    """Algorithms 1, 2 and 4 on two fits: (draw, observations or models or both, parameter)."""
    m, n_boot = models.sizes["model"], models.sizes["replicate"]
    ranks = (uniforms(stream_key(0, "group"), n_boot, m) * m).astype(int)
    draws = []
    for own, picks in zip(
        [products.params.values, *products.replicates.values.swapaxes(0, 1)],
        [np.arange(m), *np.argsort(models.model.values)[ranks]],
        strict=True,
    ):
        sides = both_sides(products, models, own, picks)
        draws.append([sides[0][0], sides[1][0], gls(*zip(*sides, strict=True))[0]])
    return np.array(draws)
