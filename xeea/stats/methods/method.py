"""What a method of synthesis declares, and what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from xeea.stats.fitting.sources import Sources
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
    agreement_p_value: np.ndarray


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
    refits_models: bool = False
    # Options that mean nothing to it, and the values that they must keep.
    fixed_options: Mapping[str, Any] = {"weighted": True}

    @property
    def pools_parameters(self) -> bool:
        return self.combine_measures is None
