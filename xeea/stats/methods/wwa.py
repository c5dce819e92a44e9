"""World Weather Attribution's synthesis of measures (the paper's Section 3).

Parameters are pooled only to give a threshold its probability and to test agreement.
"""

from functools import partial

from xeea.stats.methods.measure_level import synthesize_measures
from xeea.stats.methods.method import Method
from xeea.stats.methods.parameter_level import pool_parameters, without_replicates

METHOD = Method(
    "WWA",
    partial(pool_parameters, without_replicates),
    combine_measures=partial(synthesize_measures, modified=False),
    spans_models=True,
    fixed_options={},
)
