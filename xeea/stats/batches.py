"""Cells in batches that have the same sources, aligned on one covariate axis and pooled."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xeea.stats.groups import Groups, pool_groups
from xeea.stats.measures import Climates
from xeea.stats.question import Options, Question
from xeea.stats.regression import Regression
from xeea.stats.sources import Alignment, Sources, align_models_alone, align_to_observations

# Replicates in a batch: enough to outweigh Python's overhead, few enough to stay in the cache.
_BATCH_REPLICATES = 100_000


class Batch(NamedTuple):
    """Parameters and covariates are counted from ``alignment.origin``."""

    cells: np.ndarray
    products: Sources
    models: Sources
    chosen: np.ndarray  # (cell, model): usable, and not masked by the user
    groups: Groups
    alignment: Alignment
    question: Question

    def climates(self, scenario: int) -> tuple[Climates, Climates]:
        """As the user gives them, and counted from the origin."""
        given = self.question.climates(scenario, self.alignment.today[..., None])
        return given, Climates(*(c - self.alignment.origin[..., None, None] for c in given))


def batch_size(*sides: Sources) -> int:
    per_cell = sum(len(side.names) * side.draws.shape[-1] for side in sides)
    return max(_BATCH_REPLICATES // max(per_cell, 1), 1)


def pooled_batches(
    regression: Regression,
    options: Options,
    products: Sources,
    models: Sources,
    mask: np.ndarray,
    question: Question,
) -> Iterator[Batch]:
    """Every cell once. ``mask`` (cell, model) says which models may be used."""
    if products.names:
        alignment = align_to_observations(
            regression, products, models, question.event_year, options.bias_correction
        )
    else:
        factual_given = ("factual", 0) in question.arrays
        alignment = align_models_alone(models, options.bias_correction, factual_given)
    products = products.moved(regression, alignment.origin[..., None] + alignment.product_offsets)
    models = models.moved(regression, alignment.origin[..., None] + alignment.model_offsets)
    chosen = models.usable & mask
    patterns, which = np.unique(np.hstack([products.usable, chosen]), axis=0, return_inverse=True)
    size = batch_size(products, models)
    for number, pattern in enumerate(patterns):
        here, there = map(np.flatnonzero, np.split(pattern, [len(products.names)]))
        alike = np.flatnonzero(which.ravel() == number)
        for cells in np.split(alike, range(size, len(alike), size)):
            sides = products.select(cells), models.select(cells)
            taking_part = sides[0].select(slice(None), here), sides[1].select(slice(None), there)
            yield Batch(
                cells,
                *sides,
                chosen[cells],
                pool_groups(regression, options, *taking_part),
                Alignment(*(part[:, cells] for part in alignment)),
                question.select(cells),
            )
