"""Rate models against observations."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from xeea.analysis.inputs.pooling import check_replicates
from xeea.analysis.inputs.study import Readers, Study, read_both
from xeea.analysis.lazy.cells import Output, map_cells
from xeea.analysis.lazy.graph import Arrays
from xeea.analysis.lazy.tiles import Cost
from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import SOURCE, STATS, described
from xeea.conventions.roles import labels
from xeea.errors import listing
from xeea.stats.methods.method import Options
from xeea.stats.model.regression import Regression
from xeea.stats.study.evaluation import Rating, criteria, evaluate_cells


def _evaluate_tile(
    regression: Regression,
    options: Options,
    readers: Readers,
    arrays: Arrays,
) -> Arrays:
    return evaluate_cells(regression, options, *read_both(readers, arrays))


def _with_climate(ratings: xr.Dataset, climate: xr.Dataset, names: list[str]) -> xr.Dataset:
    """The worst of all ratings counts."""
    scores = layout.require(climate, "climate evaluation", "climate").criterion_rating
    if lacking := [name for name in names if name not in labels(scores, "model")]:
        raise ValueError(f"climate says nothing of {listing(lacking)}. Evaluate every model.")
    scores = scores.sel(model=names).drop_vars("model").rename(model=SOURCE)
    own = ratings.criterion_rating
    every = xr.concat(
        [own, scores.broadcast_like(own, exclude=["criterion"])],
        "criterion",
        coords="minimal",
        compat="override",
    )
    worst = every.max("criterion")
    return ratings.reindex(criterion=every.criterion).assign(
        criterion_rating=every.assign_attrs(own.attrs),
        rating=worst.assign_attrs(ratings.rating.attrs),
        accepted=(worst < Rating.BAD.value).drop_attrs().assign_attrs(ratings.accepted.attrs),
    )


def evaluate(
    models: xr.Dataset, observations: xr.Dataset, options: Options, climate: xr.Dataset | None
) -> xr.Dataset:
    """See `xeea.accessor.Accessor.evaluate`."""
    study = Study.read(layout.require(observations, "fit", "observations"), models, paired=False)
    assert study.models is not None
    check_replicates(study, options)
    names = criteria(study.regression)
    source: dict[Hashable, int] = {SOURCE: len(study.models.names)}
    intervals: dict[Hashable, int] = {"stat": 3, "criterion": len(names)}
    ratings = map_cells(
        "evaluate",
        partial(_evaluate_tile, study.regression, options, study.readers()),
        study.inputs(),
        {
            "rating": Output(source, np.int8, layout.flag_attrs("worst rating", Rating)),
            "accepted": Output(source, bool, described("rated good or reasonable")),
            "criterion_rating": Output(
                {"criterion": len(names), **source}, np.int8, layout.flag_attrs("rating", Rating)
            ),
            "modelled": Output(intervals | source, attrs=described("the models' values")),
            "observed": Output(intervals, attrs=described("the observational synthesis")),
        },
        study.first.cells,
        Cost(5 * source[SOURCE] * study.first.n_boot),
    )
    attrs = {"confidence": options.confidence, "interval": options.interval}
    attrs |= {"source_dim": study.models.source_dim} if study.models.source_dim else {}
    ratings = ratings.assign_coords(stat=STATS, criterion=names)
    if climate is not None:
        ratings = _with_climate(ratings, climate, study.models.names)
    labelled = study.models.with_own_source_dim(ratings)
    return labelled.assign_attrs(layout.stamp("model evaluation") | attrs)
