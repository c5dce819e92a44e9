"""Whether models reproduce the observed shape and spread."""

from enum import IntEnum

import numpy as np

from xeea.stats.fitting.intervals import interval
from xeea.stats.fitting.sources import Sources
from xeea.stats.methods.method import OBSERVATIONS, Options
from xeea.stats.methods.ppar import approximate_models
from xeea.stats.model.regression import Regression
from xeea.stats.study.estimates import gather_cells
from xeea.stats.study.pooled_cells import align_and_pool
from xeea.stats.study.scenarios import Scenarios


class Rating(IntEnum):
    GOOD = 0
    REASONABLE = 1
    BAD = 2
    NOT_RATED = 3


def criteria(regression: Regression) -> list[str]:
    return ["shape"] * regression.has_shape + ["dispersion" if regression.scales else "scale"]


def _intervals(regression: Regression, draws: np.ndarray, options: Options) -> np.ndarray:
    spread = draws[regression.scale] / (draws[regression.location] if regression.scales else 1)
    rated = np.stack([*draws[: regression.location], spread])
    return interval(rated, options.confidence, options.interval)[0]


def rate(models: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Compare rows of estimate, lower and upper."""
    return np.select(
        [
            np.isnan(models + observed).any(axis=0),
            (observed[1] <= models[0]) & (models[0] <= observed[2]),
            (observed[1] <= models[2]) & (models[1] <= observed[2]),
        ],
        [Rating.NOT_RATED, Rating.GOOD, Rating.REASONABLE],
        Rating.BAD,
    )


@np.errstate(all="ignore")
def evaluate_cells(
    regression: Regression, options: Options, products: Sources, models: Sources
) -> dict[str, np.ndarray]:
    """Rate each model against the observational synthesis. Arrays start with the cell."""
    batches = []
    no_model = np.zeros(models.status.shape, bool)
    for study in align_and_pool(
        regression, options, products, models, no_model, Scenarios(None, {})
    ):
        observed = _intervals(regression, study.groups.draws[:, :, OBSERVATIONS, None], options)
        own = study.models
        if own.draws.shape[-1] == 1:  # with no bootstrap, normal intervals serve
            own = approximate_models(regression, options, own)
        modelled = _intervals(regression, own.draws, options)
        ratings = rate(modelled, observed)
        arrays = {
            "rating": ratings.max(axis=0),
            "accepted": ratings.max(axis=0) < Rating.BAD,
            "criterion_rating": ratings.swapaxes(0, 1),
            "modelled": np.moveaxis(modelled, 2, 0),
            "observed": np.moveaxis(observed[..., 0], 2, 0),
        }
        batches.append((study.cells, arrays))
    return gather_cells(batches)
