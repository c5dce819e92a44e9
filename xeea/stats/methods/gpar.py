"""gPar: the group bootstrap resamples whole models (the paper's Section 4.2, Algorithm 2)."""

from functools import partial

from xeea.stats.methods.method import Method
from xeea.stats.methods.parameter_level import Ensemble, pool_parameters
from xeea.stats.methods.random_effects import Pooled


def _group_bootstrap(ensemble: Ensemble) -> Pooled:
    picks = ensemble.resample()
    return ensemble.pool(ensemble.draws[..., 0][:, :, picks], picks)


METHOD = Method("gPar", partial(pool_parameters, _group_bootstrap))
