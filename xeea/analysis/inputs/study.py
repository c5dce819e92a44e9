"""The fits of observations and models that a synthesis combines."""

from typing import Any, NamedTuple

import numpy as np

from xeea.analysis.inputs.conform import conformed, on_cells_of
from xeea.analysis.inputs.stored_fit import Reader, StoredFit
from xeea.analysis.lazy.cells import Input
from xeea.analysis.lazy.graph import Arrays
from xeea.conventions.meaning import check_labels
from xeea.conventions.roles import check_source_names
from xeea.errors import warn
from xeea.stats.fitting.sources import Sources
from xeea.stats.model.regression import Regression

Readers = tuple[Reader | None, Reader | None]


class Study(NamedTuple):
    """The observations, the models, or both; the models in the observations' units and grid."""

    products: StoredFit | None
    models: StoredFit | None

    @classmethod
    def read(cls, first: Any, second: Any, paired: bool) -> "Study":
        """``paired`` says whether the replicates of both sides go together, one by one."""
        fit = StoredFit.read(first)
        if fit.role == "model" and second is None:
            check_source_names(fit.names)
            return cls(None, fit)
        models = None if second is None else StoredFit.read(second, "models", unnamed="model")
        if fit.role == "model" or (models and models.role == "product"):
            raise ValueError(
                "Observations and models look swapped: the observations must come from products "
                "and the models from models. Call observations_fit.eea.synthesize(model_fit, ...),"
                " or model_fit.eea.evaluate(observations_fit)."
            )
        fit.check_fitted_together()
        check_source_names(fit.names + (models.names if models else []))
        if models:
            names = "The model fit", "the observations' fit"
            models = on_cells_of(conformed(models, fit, *names, paired), fit, *names)
        return cls(fit, models)

    @property
    def first(self) -> StoredFit:
        first = self.products or self.models
        assert first is not None
        return first

    @property
    def regression(self) -> Regression:
        """As the models were fitted, since only they are fitted again."""
        return (self.models or self.first).regression

    def inputs(self, event: int | None = None) -> dict[str, Input]:
        products = self.products.inputs("product_", event) if self.products else {}
        return products | (self.models.inputs("model_") if self.models else {})

    def readers(self) -> Readers:
        return (
            self.products.reader("product_", joint=True) if self.products else None,
            self.models.reader("model_") if self.models else None,
        )


@np.errstate(all="ignore")
def _compare_covariates(products: Sources, models: Sources) -> None:
    """Labels can be absent or wrong, but over the same years one covariate has about one range."""
    _, here, there = np.intersect1d(products.years, models.years, return_indices=True)
    observed, modelled = products.yearly_covariates[..., here], models.yearly_covariates[..., there]
    if len(here) < 20:
        return
    ranges = [np.fmax.reduce(c, axis=-1) - np.fmin.reduce(c, axis=-1) for c in (observed, modelled)]
    first, second = (np.fmax.reduce(r, axis=(1, 2)) for r in ranges)
    for c in np.flatnonzero((first > 10 * second) | (second > 10 * first)):
        warn(
            f"Over their common years, covariate number {c + 1} spans {first[c]:.2g} in the "
            f"observations but {second[c]:.2g} in the models. Fit both on the same covariate, in "
            "the same units."
        )


def read_both(readers: Readers, arrays: Arrays) -> tuple[Sources, Sources]:
    """The products and the models of a tile; a side that is absent has no sources."""
    products, models = (reader(arrays) if reader else None for reader in readers)
    present = products or models
    assert present is not None
    if products and models:
        _compare_covariates(products, models)
        sides = [own for side in (products, models) for own in side.runs.split(side.runs.values)]
        check_labels([*map(repr, products.names + models.names)], sides, (-np.inf, np.inf))
    return products or present.without_sources(), models or present.without_sources()
