"""Gridded extreme event attribution. Importing this adds ``.eea`` to xarray objects."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from xeea import accessor as _accessor  # noqa: F401
from xeea.errors import XeeaWarning
from xeea.version import __version__

if TYPE_CHECKING:
    from xeea.analysis.combine import combine
    from xeea.analysis.evaluate_climate import evaluate_climate
    from xeea.analysis.summary import compare_fits
    from xeea.analysis.synthesize_estimates import synthesize_estimates
    from xeea.prepare.archive.open_archive import open_archive
    from xeea.prepare.text.series import read_series
    from xeea.prepare.warming import gmst
    from xeea.simulation import simulate

__all__ = [
    "XeeaWarning",
    "__version__",
    "combine",
    "compare_fits",
    "evaluate_climate",
    "gmst",
    "open_archive",
    "read_series",
    "simulate",
    "synthesize_estimates",
]

# Imported on first use, because numba, SciPy and Dask take a second to load.
_MODULES = {
    "combine": "analysis.combine",
    "compare_fits": "analysis.summary",
    "evaluate_climate": "analysis.evaluate_climate",
    "gmst": "prepare.warming",
    "open_archive": "prepare.archive.open_archive",
    "read_series": "prepare.text.series",
    "simulate": "simulation",
    "synthesize_estimates": "analysis.synthesize_estimates",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'xeea' has no attribute {name!r}")
    return getattr(import_module(f"xeea.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
