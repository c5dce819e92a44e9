"""cPar, xeea's own interval for the model synthesis. It needs no resampling of models.

Replicates are normal about the GLS estimate, corrected for two things that few, short runs hide:

- The variance between models is itself uncertain. Each replicate takes its own from the pivot
  scatter / chi-squared(m - 1). Where it dominates, that is Student's t with m - 1 degrees of
  freedom; where sampling noise does, which is known well, it is the normal.
- Every model's fit has the same small-sample bias, b / n, which averaging does not shrink. Their
  bootstraps measure b, and it is pooled as Sigma_ref is.
"""

from functools import partial

import numpy as np
from scipy import special

from xeea.stats.fitting.sources import mean_of_present
from xeea.stats.kernels.streams import evenly_spread, stream_key
from xeea.stats.methods.method import Method
from xeea.stats.methods.parameter_level import Ensemble, pool_parameters, without_replicates
from xeea.stats.methods.random_effects import Pooled, square_root


def _calibrated(ensemble: Ensemble) -> Pooled:
    regression, draws, n_samples = ensemble.regression, ensemble.draws, ensemble.models.n_samples
    pooled = without_replicates(ensemble)
    signs = regression.mirror[ensemble.coordinates.informed]
    d, _, m, length = draws.shape
    estimates, total = draws[..., 0], n_samples.sum(axis=-1, keepdims=True)
    points = evenly_spread(stream_key(ensemble.seed, "calibrated"), 1 + d, length - 1)
    chi_squared = 2 * special.gammaincinv((m - 1) / 2, points[0])

    within = np.einsum("caa->ac", ensemble.reference_cov)[..., None]
    residuals = estimates - (n_samples * estimates).sum(axis=-1, keepdims=True) / total
    scatter = (n_samples * residuals**2).sum(axis=-1, keepdims=True)
    typical_size = (total - (n_samples**2).sum(axis=-1, keepdims=True) / total) / (m - 1)
    between = np.maximum(scatter / chi_squared - within, 0.0) / typical_size
    variance = 1 / sum(1 / (within / n_samples[:, j, None] + between) for j in range(m))

    covariance = np.moveaxis(pooled.covariance[..., 0], -1, 0)
    normal = signs[:, None] * special.ndtri(points[1:])
    errors = np.einsum("cab,br->acr", square_root(covariance), normal)
    errors *= np.sqrt(variance / np.einsum("caa->ac", covariance)[..., None])
    own_bias = mean_of_present(draws[..., 1:], axis=-1) - estimates
    bias = (n_samples * own_bias).sum(axis=-1, keepdims=True) / total
    return Pooled(
        np.concatenate([pooled.draws, pooled.draws - bias + errors], axis=-1),
        np.broadcast_to(pooled.covariance, (*pooled.covariance.shape[:-1], length)),
        pooled.heterogeneity,
    )


METHOD = Method("cPar", partial(pool_parameters, _calibrated), shifts_replicates=True)
