"""Whether models reproduce the observed shape and spread."""

from enum import IntEnum

import numpy as np

from xeea.stats.batches import pooled_batches
from xeea.stats.groups import OBSERVATIONS
from xeea.stats.intervals import interval
from xeea.stats.question import Options, Question
from xeea.stats.regression import Regression
from xeea.stats.rows import gather_cells
from xeea.stats.sources import Sources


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
    for batch in pooled_batches(
        regression, options, products, models, no_model, Question(None, {})
    ):
        observed = _intervals(regression, batch.groups.draws[:, :, OBSERVATIONS, None], options)
        modelled = _intervals(regression, batch.models.draws, options)
        ratings = rate(modelled, observed)
        arrays = {
            "rating": ratings.max(axis=0),
            "accepted": ratings.max(axis=0) < Rating.BAD,
            "criterion_rating": ratings.swapaxes(0, 1),
            "modelled": np.moveaxis(modelled, 2, 0),
            "observed": np.moveaxis(observed[..., 0], 2, 0),
        }
        batches.append((batch.cells, arrays))
    return gather_cells(batches)
