"""The data-generating process of Haufs, Bücher and Schröter's simulation study (Section 5.1)."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import psutil
import xarray as xr
from scipy import special

from xeea.analysis.outputs.results import MEASURES, SCALES
from xeea.conventions.description import Description
from xeea.conventions.roles import find_time
from xeea.errors import as_list, check_choice, check_integer, check_number, check_seed
from xeea.stats.model.links import LINKS
from xeea.stats.model.measures import Climates, Event, attribution_measures
from xeea.stats.model.regression import Regression

_PARAMETERS = ("shape", "location", "scale", "trend_gmst")
_DEFAULTS = {"scale": (0.1, 10.0, 2.0, 0.1), "shift": (-0.2, 303.0, 2.0, 1.5)}
_UNITS = {"scale": "mm day-1", "shift": "K"}
_BETWEEN_PRODUCTS = [[31, 140, 24, 47], [140, 650, 110, 220], [24, 110, 19, 37], [47, 220, 37, 71]]
_BETWEEN_MODELS = [
    [61, 1900, -100, -37],
    [1900, 72000, -3900, -1400],
    [-100, -3900, 220, 75],
    [-37, -1400, 75, 37],
]
_GMST_STEP_VARIANCE = 1 / 750
# A sketch of the observed warming, through the paper's 1.13 K in 2024.
_SKETCH = {
    1880: -0.15,
    1910: -0.4,
    1942: 0.05,
    1952: -0.05,
    1974: 0.0,
    2012: 0.67,
    2024: 1.13,
    2025: 1.2,
}


class Simulation(NamedTuple):
    """Simulated data, ready for ``fit``, and what an analysis of them should find."""

    observations: xr.Dataset
    models: xr.Dataset
    truth: xr.Dataset


def _last_years(gmst: xr.DataArray, length: int) -> xr.DataArray:
    """The end of the series; a longer record samples all of it more finely, as in the paper."""
    if length <= gmst.size:
        return gmst[-length:]
    finer = np.interp(np.linspace(0, gmst.size - 1, length), np.arange(gmst.size), gmst)
    return xr.DataArray(finer, {"time": int(gmst.time[-1]) + np.arange(1 - length, 1)})


def _observed_gmst(gmst: xr.DataArray | None) -> xr.DataArray:
    if gmst is None:
        years = np.arange(min(_SKETCH), max(_SKETCH) + 1)
        return xr.DataArray(np.interp(years, [*_SKETCH], [*_SKETCH.values()]), {"time": years})
    time = find_time(gmst, "gmst")
    return Description(gmst, time, "gmst").yearly("xeea.gmst").rename({time: "time"}).dropna("time")


class _World(NamedTuple):
    """The true parameters, (parameter, ...), and how to draw sources around them."""

    params: xr.DataArray
    link: str
    heterogeneity: float
    rng: np.random.Generator

    def source_params(self, printed: list[list[int]], count: int) -> np.ndarray:
        """(parameter, ..., source)."""
        values, vectors = np.linalg.eigh(1e-5 * np.array(printed))
        root = vectors * np.sqrt(values.clip(0)) @ vectors.T  # the printed matrices are rounded
        errors = np.tensordot(root, self.rng.standard_normal((*self.params.shape, count)), 1)
        # They are for a scale of 2, and a trend in units of a location of 10.
        one, relative = np.ones(self.params.shape[1:]), self.params.values[2] / 2
        size = np.stack(
            [one, relative, relative, one if LINKS[self.link].proportional else 10 * relative]
        )
        return self.params.values[..., None] + self.heterogeneity * size[..., None] * errors

    def labelled(self, values: np.ndarray, gmst: xr.Variable, **coords: Any) -> xr.Dataset:
        attrs = {"units": _UNITS[self.link], "long_name": "simulated yearly maximum"}
        value = (*self.params.dims[1:], *coords), values, attrs
        kept = self.params.drop_vars("parameter").coords
        return xr.Dataset({"value": value, "gmst": gmst}, {**kept, **coords})

    def products(self, gmst: xr.DataArray, lengths: np.ndarray, correlation: float) -> xr.Dataset:
        own = self.source_params(_BETWEEN_PRODUCTS, len(lengths))
        shared = self.rng.standard_normal((*self.params.shape[1:], 1, gmst.size))
        separate = self.rng.standard_normal((*own.shape[1:], gmst.size))
        normal = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * separate
        regression = Regression(link=self.link)
        values = regression.level(own[..., None], gmst.values[None], special.log_ndtr(-normal))
        values[..., np.arange(gmst.size)[::-1] >= lengths[:, None]] = np.nan
        names = [f"product {j + 1}" for j in range(len(lengths))]
        return self.labelled(values, gmst.variable, product=names, time=gmst.time.values)

    def models(self, gmst: xr.DataArray, sizes: np.ndarray, trend_error: float) -> xr.Dataset:
        own = self.source_params(_BETWEEN_MODELS, len(sizes))
        own[-1] += trend_error
        # A model has one GMST for its whole map.
        runs = {dim: n for dim, n in self.params.sizes.items() if dim == "simulation"}
        noise = self.rng.normal(
            0, _GMST_STEP_VARIANCE**0.5, (*runs.values(), len(sizes), gmst.size)
        )
        warmth = xr.Variable((*runs, "model", "time"), gmst.values + noise.cumsum(axis=-1))
        mapped = warmth.set_dims((*self.params.dims[1:], "model", "time")).values
        values = np.full((*own.shape[1:], sizes.max(), gmst.size), np.nan)
        for j, members in enumerate(sizes):
            log_exceedance = -self.rng.standard_exponential(values[..., j, :members, :].shape)
            values[..., j, :members, :] = Regression(link=self.link).level(
                own[..., j, None, None], mapped[None, ..., j, None, :], log_exceedance
            )
        names, members = [f"model {j + 1}" for j in range(len(sizes))], np.arange(sizes.max())
        return self.labelled(values, warmth, model=names, member=members, time=gmst.time.values)


def _check_size(n_values: int) -> None:
    needed, installed = 3 * 8 * n_values, psutil.virtual_memory().total
    if needed > installed:
        raise ValueError(
            f"Simulating {n_values:,} values needs {needed / 1e9:,.0f} GB of memory, and this "
            f"machine has {installed / 1e9:.0f}. Ask for fewer runs, cells, members or years."
        )


def simulate(
    n_runs: int | None = None,
    *,
    link: str = "scale",
    params: Mapping[str, float | xr.DataArray] | None = None,
    product_lengths: Sequence[int] = (75, 50),
    ensemble_sizes: Sequence[int] = (1, 1, 1, 1, 1, 2, 3, 3, 5, 11),
    model_length: int = 100,
    gmst: xr.DataArray | None = None,
    correlation: float = 0.98,
    heterogeneity: float = 1.0,
    model_factor: float = 1.0,
    model_offset: float = 0.0,
    model_trend_error: float = 0.0,
    earth: str = "mean",
    threshold: float | None = None,
    factual: float = 1.13,
    warming: float = 1.3,
    seed: int = 0,
) -> Simulation:
    """Simulate observational products and climate models with a known truth.

    The defaults are the design of Haufs, Bücher and Schröter: yearly maxima of rain.

    Parameters
    ----------
    n_runs : int, optional
        The length of a dimension ``simulation`` of independent studies. None gives one study.
    link : {"scale", "shift"}
        ``"shift"`` simulates heat, with shape -0.2, location 303 K, scale 2 K and trend 1.5.
    params : mapping, optional
        True values of ``shape``, ``location``, ``scale`` or ``trend_gmst``. DataArrays make a map
        of independent cells.
    product_lengths : sequence of int
        Each product's number of years. All end in the last year of ``gmst``.
    ensemble_sizes : sequence of int
        Each model's number of members.
    model_length : int
        The years in each member.
    gmst : xarray.DataArray, optional
        The yearly observed covariate; by default a simulated one for 1880-2025. Each model adds
        its own Brownian noise.
    correlation : float
        Of the Gaussian copula between products.
    heterogeneity : float
        Multiplies the standard deviations of the paper's errors between sources.
    model_factor, model_offset : float
        Every model's values become ``model_factor * value + model_offset``.
    model_trend_error : float
        Added to every model's trend.
    earth : {"mean", "model"}
        Whether the truth is the mean of the models' population, as in the paper, or one more draw
        from it in each run and cell.
    threshold : float, optional
        The event of the truth: the paper's 28.1 for its own parameters, else the 20-year level.
    factual, warming : float
        The climates of the truth.
    seed : int
        The same seed gives the same data.

    Returns
    -------
    observations, models, truth : xarray.Dataset
        A named tuple. The first two hold ``value`` and ``gmst``; ``truth`` holds ``params``,
        ``threshold``, ``factual``, ``warming`` and the attribution measures.

    Examples
    --------
    >>> observations, models, truth = xeea.simulate(n_runs=3)
    >>> dict(models.value.sizes)
    {'simulation': 3, 'model': 10, 'member': 11, 'time': 100}
    >>> round(float(np.log(truth.probability_ratio)), 4)
    0.9454
    """
    check_choice("link", link, _DEFAULTS)
    check_choice("earth", earth, ("mean", "model"))
    for name in params or {}:
        check_choice("A name in params", name, _PARAMETERS)
    if not 0 <= correlation <= 1:
        raise ValueError(f"correlation must be from 0 to 1, not {correlation}.")
    lengths = np.array(
        [check_integer("A product's length", n, 1) for n in as_list(product_lengths)]
    )
    sizes = np.array([check_integer("An ensemble's size", n, 1) for n in as_list(ensemble_sizes)])
    if not lengths.size or not sizes.size:
        raise ValueError("product_lengths and ensemble_sizes each need at least one entry.")
    given = dict(zip(_PARAMETERS, _DEFAULTS[link], strict=True)) | dict(params or {})
    true = xr.Dataset(given).astype(float).to_dataarray("parameter")
    if not (true.sel(parameter="scale") > 0).all():
        raise ValueError("The scale in params must be positive.")
    for name, value in {
        "heterogeneity": heterogeneity,
        "model_factor": model_factor,
        "model_offset": model_offset,
        "model_trend_error": model_trend_error,
        "factual": factual,
        "warming": warming,
    }.items():
        check_number(name, value)
    count = 1 if n_runs is None else check_integer("n_runs", n_runs, 1)
    model_length = check_integer("model_length", model_length, 1)
    per_cell = len(lengths) * int(lengths.max()) + len(sizes) * int(sizes.max()) * model_length
    _check_size(count * true[0].size * per_cell)
    runs = {} if n_runs is None else {"simulation": np.arange(count)}
    rng = np.random.default_rng(check_seed(seed))
    world = _World(true.expand_dims(runs, [1] * len(runs)), link, heterogeneity, rng)
    gmst = _observed_gmst(gmst)
    real = world
    if earth == "model":
        true = world.params.copy(data=world.source_params(_BETWEEN_MODELS, 1)[..., 0])
        real = world._replace(params=true)
    observations = real.products(_last_years(gmst, lengths.max()), lengths, correlation)
    models = world.models(_last_years(gmst, model_length), sizes, model_trend_error)
    models["value"] = models.value.copy(data=model_factor * models.value.values + model_offset)
    if threshold is None and LINKS[link].proportional and not params and earth == "mean":
        threshold = 28.1
    truth = _truth(true, link, threshold, factual, warming)
    return Simulation(
        *(d.assign_attrs(source="simulated by xeea") for d in (observations, models, truth))
    )


@np.errstate(all="ignore")
def _truth(
    params: xr.DataArray, link: str, threshold: float | None, factual: float, warming: float
) -> xr.Dataset:
    event = Event(log_exceedance=-np.log(20.0)) if threshold is None else Event(np.array(threshold))
    climates = Climates(np.array([factual]), np.array([factual - warming]))
    measures, level, _ = attribution_measures(Regression(link=link), params.values, climates, event)
    found = {name: to(m) for name, to, m in zip(MEASURES, SCALES, measures, strict=False)}
    mapped = {
        name: (params.dims[1:], values) for name, values in (found | {"threshold": level}).items()
    }
    return xr.Dataset(mapped | {"params": params, "factual": factual, "warming": warming})
