"""hPar: each resampled model is simulated and fitted again (Section 4.2, Algorithm 3)."""

from functools import partial

import numpy as np

from xeea.stats.fitting.bootstrap import parametric_refits
from xeea.stats.kernels.streams import stream_key
from xeea.stats.methods.method import Method
from xeea.stats.methods.parameter_level import Ensemble, pool_parameters
from xeea.stats.methods.random_effects import Pooled


def _hybrid_bootstrap(ensemble: Ensemble) -> Pooled:
    models, coordinates, picks = ensemble.models, ensemble.coordinates, ensemble.resample()
    draws = models.draws[..., 0][:, :, picks]
    for j, name in enumerate(models.names):
        replicates, slots = np.nonzero(picks.T[1:] == j)
        if models.error_axes is not None:  # refits would have the noise of one cell alone
            own = 1 + np.arange(len(slots)) % (models.draws.shape[-1] - 1)
            draws[:, :, slots, 1 + replicates] = models.draws[:, :, j, own]
            continue
        key = stream_key(ensemble.seed, "hybrid", name)
        for size in np.unique(models.n_samples[:, j]):
            cells = np.flatnonzero(models.n_samples[:, j] == size)
            params, covariates = models.draws[:, cells, j, 0], models.sample_covariates(cells, j)
            refits, _ = parametric_refits(ensemble.regression, params, covariates, len(slots), key)
            draws[:, cells[:, None], slots, 1 + replicates] = refits
    return ensemble.pool(coordinates.forward(draws)[coordinates.informed], picks)


METHOD = Method("hPar", partial(pool_parameters, _hybrid_bootstrap), refits_models=True)
