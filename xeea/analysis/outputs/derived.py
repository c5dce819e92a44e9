"""The variables that fits which draw on other cells have in common."""

from xeea.analysis.inputs.stored_fit import StoredFit
from xeea.analysis.lazy.cells import Output
from xeea.analysis.lazy.graph import Arrays
from xeea.analysis.outputs.fit_tile import parameter_outputs
from xeea.analysis.storage.layout import ERROR_AXES, SOURCE, described
from xeea.stats.fitting.derived import Derived


def derived_outputs(fit: StoredFit) -> dict[str, Output]:
    m, d = len(fit.names), len(fit.regression.parameters)
    about = described("parameters one standard error away, along independent axes")
    axes = Output({SOURCE: m, "other_parameter": d, "parameter": d}, attrs=about)
    return parameter_outputs(m, d, fit.n_boot) | {ERROR_AXES: axes}


def as_arrays(found: Derived) -> Arrays:
    draws, axes = (part.transpose(1, 2, 3, 0) for part in found)
    return {"params": draws[:, :, 0].copy(), "replicates": draws[:, :, 1:], ERROR_AXES: axes}
