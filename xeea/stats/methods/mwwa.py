"""The paper's repair of WWA (its Section 3): variances shrink as sources are averaged."""

from functools import partial

from xeea.stats.methods import wwa
from xeea.stats.methods.measure_level import synthesize_measures

METHOD = wwa.METHOD._replace(
    title="mWWA", spans_models=False, combine_measures=partial(synthesize_measures, modified=True)
)
