"""What a method of synthesis declares, and what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from xeea.stats.fitting.sources import Sources
from xeea.stats.methods.departure import Changes
from xeea.stats.methods.measure_level import Stages
from xeea.stats.model.regression import Regression

OBSERVATIONS, MODELS, SYNTHESIS = range(3)


@dataclass(frozen=True)
class Options:
    method: str
    bias_correction: bool = True
    confidence: float = 0.95
    interval: str = "percentile"
    seed: int = 0
    heterogeneity: str = "paule-mandel"
    weighted: bool = True


class PooledParameters(NamedTuple):
    """Of the three groups: the observations, the models and their synthesis."""

    draws: np.ndarray  # (parameter, cell, group, draw); NaN for a group without sources
    heterogeneity: np.ndarray  # (cell, observations or models, parameter, parameter)
    agreement: np.ndarray  # (parameter, cell): p-values for the same in observations and models
    # (cell, group, draw): doubt about the absolute level that ``draws`` leave out, to displace by.
    level_error: np.ndarray | None = None
    record: np.ndarray | None = None  # (cell, year): the products as one, on the draws' level
    extras: Mapping[str, np.ndarray] = {}  # by cell
    # From the models' changes since a baseline to the replicates' of the last two groups.
    changes: Callable[[Changes], np.ndarray] | None = None

    def with_level_error(self, regression: Regression) -> np.ndarray:
        if self.level_error is None:
            return self.draws
        return regression.displaced(self.draws, self.level_error)


class Method(NamedTuple):
    title: str
    # Given the products and the models of cells in which all of them take part.
    pool: Callable[[Regression, Options, Sources, Sources], PooledParameters]
    # If given, the groups' rows come from the sources' rows and not from pooled parameters.
    combine_measures: Callable[..., Stages] | None = None
    # If given, it supplies the models' replicates, and their fit needs none.
    approximate_models: Callable[[Regression, Options, Sources], Sources] | None = None
    # Whether each replicate finds the event's return period from its own parameters.
    own_return_period: bool = False
    # Whether its replicates are a posterior for the Earth, and not a bootstrap of a mean.
    predictive: bool = False
    spans_models: bool = False  # whether its interval keeps the whole spread between models
    refits_models: bool = False
    shifts_replicates: bool = False  # to correct a bias, which a basic interval would double
    # Further results by cell: their long names, or the flags that they take.
    extras: Mapping[str, str | type[IntEnum]] = {}
    # Options that mean nothing to it, and the values that they must keep.
    fixed_options: Mapping[str, Any] = {"weighted": True, "heterogeneity": "paule-mandel"}

    def interval(self, options: Options) -> Options:
        """The options for its groups' rows."""
        return replace(options, interval="posterior") if self.predictive else options

    @property
    def pools_parameters(self) -> bool:
        return self.combine_measures is None
