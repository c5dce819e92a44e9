"""Read a fit back from its Dataset, and check that two fits belong together."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xeea.analysis.lazy.cells import Input, cells_of
from xeea.analysis.lazy.graph import Arrays
from xeea.analysis.storage import checksum, layout
from xeea.analysis.storage.layout import ERROR_AXES, MEMBER, SOURCE, YEAR, YearUse
from xeea.conventions import units
from xeea.conventions.kinds import Kind
from xeea.conventions.masks import without_fill
from xeea.conventions.meaning import meaning_of
from xeea.conventions.roles import FAMILY, ROLE_NAMES, labels, text_of, with_source_labels
from xeea.errors import check_choice, listing
from xeea.stats.fitting.sources import Sources
from xeea.stats.model.regression import Regression
from xeea.stats.model.status import KEPT, Status

_CORE_DIMS = {
    "params": (SOURCE, "parameter"),
    "replicates": (SOURCE, "replicate", "parameter"),
    "status": (SOURCE,),
    "resampling_id": (SOURCE,),
    "sample": (SOURCE, MEMBER, YEAR),
    "covariate_values": ("covariate", SOURCE, MEMBER, YEAR),
    "year_use": (SOURCE, YEAR),
}
SAMPLES = tuple(_CORE_DIMS)[-3:]
_CUT = (
    "{what} is a fit cut along its parameters, replicates or samples. Select only cells and "
    "sources."
)
_REDEFINED = (
    "The fit's numbers no longer belong to its attributes. It was concatenated with a fit of "
    "another link, tail, distribution, variable or unit, or averaged, interpolated or edited. "
    "Keep unlike fits apart, stack like ones with xeea.combine, and change the data before fitting."
)
_FITTED_APART = (
    "The products were not resampled together, so their dependence would be lost. Stack their "
    "data with xeea.combine({...}, 'product') and call fit once."
)


def _check_joint_draws(resampling_id: np.ndarray, usable: np.ndarray) -> None:
    """Both have the products along their last axis."""
    ids = np.where(usable, resampling_id, np.nan)
    if (np.fmax.reduce(ids, axis=-1) > np.fmin.reduce(ids, axis=-1)).any():
        raise ValueError(_FITTED_APART)


class Reader(NamedTuple):
    """Turns the arrays of one tile into `Sources`."""

    prefix: str
    names: tuple[str, ...]
    years: tuple[int, ...]
    joint: bool
    definition: int
    regression: Regression
    block_length: int
    first_fitted: int  # where among the years a sample begins that `StoredFit.inputs` has cut

    def samples(self, arrays: Arrays) -> Sources:
        """With no fit yet."""
        values, covariates, year_use = (arrays[self.prefix + name] for name in SAMPLES)
        n_cells, m = len(values.values), len(self.names)
        covariates = without_fill(covariates).swapaxes(0, 1)  # older fits kept theirs
        fitted_years = np.broadcast_to(year_use == YearUse.FITTED, (n_cells, m, len(self.years)))
        runs = values._replace(values=self._on_all_years(values.values))
        offered = ~np.isnan(covariates).any(axis=0) & fitted_years[:, :, None]
        return Sources(
            self.names,
            np.array(self.years),
            np.full((len(self.regression.parameters), n_cells, m, 1), np.nan),
            np.zeros((n_cells, m), np.int8),
            runs,
            np.broadcast_to(covariates, (len(covariates), n_cells, m, *covariates.shape[3:])),
            fitted_years,
            (runs.values == runs.values) & runs.of_each(offered),
            self._families(arrays.get(self.prefix + FAMILY)),
            self.regression,
            self.block_length,
        )

    def __call__(self, arrays: Arrays) -> Sources:
        params, replicates, status, resampling_id, *_ = (
            arrays[self.prefix + name] for name in _CORE_DIMS
        )
        n_cells, m, d = params.shape
        draws = np.empty((d, n_cells, m, 1 + replicates.shape[2]))
        draws[..., 0], draws[..., 1:] = params.transpose(2, 0, 1), replicates.transpose(3, 0, 1, 2)
        has_params = np.asarray(~np.isnan(params).any(axis=-1))
        usable = has_params & (np.isin(status, KEPT) | np.isnan(status))  # not what a user filled
        draws[:, ~usable] = np.nan
        if (checksums := arrays.get(self.prefix + "checksum")) is not None:
            # Arithmetic spoils the status too. A checksum of 0 is padding.
            checked = usable | (has_params & (abs(checksums) > 0))
            if not checksum.matches(checksums, self.definition)[checked].all():
                raise ValueError(_REDEFINED)
        if self.joint:
            _check_joint_draws(resampling_id, usable)
        # Cells that the user masked or reindexed afterwards have no status of their own.
        unexplained = np.isnan(status) | (~usable & (status == Status.OK))
        axes, distances = (arrays.get(self.prefix + n) for n in (ERROR_AXES, "pooling_distance"))
        sources = replace(
            self.samples(arrays),
            draws=draws,
            status=np.where(unexplained, Status.NO_DATA, status).astype(np.int8),
            error_axes=None if axes is None else axes.transpose(3, 0, 1, 2),
            borrowed=None if distances is None else distances > 0,
        )
        fitted = arrays.get(self.prefix + "n_samples")
        if fitted is not None and (sources.n_samples != fitted)[usable].any():
            raise ValueError(_CUT.format(what="This"))
        return sources

    def _on_all_years(self, values: np.ndarray) -> np.ndarray:
        if not (lacking := len(self.years) - values.shape[-1]):
            return values
        ends = self.first_fitted, lacking - self.first_fitted
        return np.pad(values, [(0, 0), (0, 0), ends], constant_values=np.nan)

    def _families(self, given: np.ndarray | None) -> np.ndarray:
        """A model that has none is a family of its own."""
        if given is None:
            return np.arange(len(self.names))
        named = [text_of(family) for family in np.broadcast_to(given[0], len(self.names))]
        alone = [j if family in ("", "nan", "None") else -1 for j, family in enumerate(named)]
        keys = list(zip(named, alone, strict=True))
        return np.array([keys.index(key) for key in keys])


def _find_sources(fit: xr.Dataset) -> tuple[str | None, str | None]:
    """The role and name of the sources' dimension, or of the coordinate left by selecting one."""
    recorded = fit.attrs.get("source_role"), fit.attrs.get("source_dim")
    kept = str(fit.attrs.get("cell_dims", "")).split(",")
    known = [(r, n) for r in ("product", "model") for n in ROLE_NAMES[r] if n not in kept]
    for names in fit.params.dims, [name for name, c in fit.coords.items() if c.ndim == 0]:
        for role, name in [recorded, *known]:
            if name in names:
                return role, name
    return recorded[0], None


@dataclass(frozen=True)
class StoredFit:
    data: xr.Dataset  # with a dimension SOURCE
    regression: Regression
    role: str | None
    source_dim: str | None  # as the user knows it, if it is a dimension
    definition: int  # what its checksums were made for

    @classmethod
    def read(cls, given: Any, what: str = "The Dataset", unnamed: str = "data") -> "StoredFit":
        fit = layout.require(given, "fit", what)
        if lacking := [
            name for name in (*_CORE_DIMS, "covariate", YEAR) if name not in fit.variables
        ]:
            raise ValueError(f"{what} is a fit without its {listing(lacking)}. Pass it whole.")
        penalty = fit.attrs.get("shape_penalty")
        low, high = map(float, fit.attrs["shape_bounds"])
        regression = Regression(
            distribution=str(fit.attrs["distribution"]),
            link=str(fit.attrs["link"]),
            tail=str(fit.attrs["tail"]),
            covariates=tuple(layout.covariate_units(fit)),
            estimator=str(fit.attrs["estimator"]),
            shape_bounds=(low, high),
            shape_penalty=None if penalty is None else float(penalty),
        )
        whole = {"parameter", "replicate", "covariate", YEAR, MEMBER} <= set(fit.dims)
        if not whole or sorted(labels(fit, "parameter")) != sorted(regression.parameters):
            raise ValueError(_CUT.format(what=what))
        if labels(fit, "covariate") != list(regression.covariates):
            fit = fit.sel(covariate=list(regression.covariates))
        if not fit.indexes[YEAR].is_monotonic_increasing:
            fit = fit.sortby(YEAR)
        if labels(fit, "parameter") != regression.parameters:
            fit = fit.sel(parameter=regression.parameters)
        role, name = _find_sources(fit)
        source_dim = name if name in fit.dims else None
        if source_dim:
            fit = with_source_labels(fit, source_dim, role).rename({source_dim: SOURCE})
        else:
            label = labels(fit, name) if name else [unnamed]
            fit = fit.drop_vars([name] if name else [])
            own = {
                v: fit[v].expand_dims(SOURCE).variable
                for v in fit
                if v not in ("covariate_values", "year_use")
            }
            fit = fit.assign(own).assign_coords({SOURCE: label})
        cells_of(fit.params, set())  # refuses an empty selection
        return cls(fit, regression, role, source_dim, checksum.definition(fit.attrs))

    @cached_property
    def names(self) -> list[str]:
        return labels(self.data, SOURCE)

    @cached_property
    def cells(self) -> xr.DataArray:
        return cells_of(self.data.params, {SOURCE, "parameter"})

    @property
    def n_boot(self) -> int:
        return self.data.sizes["replicate"]

    @property
    def units(self) -> str:
        return units.units_of(self.data)

    @property
    def samples_per_cell(self) -> int:
        return len(self.names) * self.data.sizes[MEMBER] * self.data.sizes[YEAR]

    @cached_property
    def fitted(self) -> slice:
        """Its period, among its years."""
        first, last = self.data.attrs["period"]
        return slice(*np.searchsorted(self.data[YEAR].values, [first, last + 1]).tolist())

    def inputs(self, prefix: str, event: int | None = None) -> dict[str, Input]:
        """Lazy samples outside the period are not read, unless the ``event`` is there."""
        names = _CORE_DIMS | {n: (SOURCE,) for n in ("checksum", "n_samples") if n in self.data}
        if ERROR_AXES in self.data:
            names[ERROR_AXES] = (SOURCE, "other_parameter", "parameter")
        if "pooling_distance" in self.data:
            names["pooling_distance"] = (SOURCE, "parameter")
        if FAMILY in self.data.coords and self.data[FAMILY].dims == (SOURCE,):
            names[FAMILY] = (SOURCE,)
        found = {prefix + name: Input(self.data[name], core) for name, core in names.items()}
        sample = self.data["sample"]
        if sample.chunks is not None and event in (None, *self.data[YEAR].values[self.fitted]):
            sample = sample.isel({YEAR: self.fitted})
        return found | {prefix + "sample": Input(sample, _CORE_DIMS["sample"], ragged=True)}

    def check_own(self, call: str) -> None:
        """For what needs each cell's parameters to be the fit of its samples."""
        if ERROR_AXES in self.data:
            raise ValueError(
                f"{call} needs cells that were fitted alone, but this fit comes from "
                "pool_neighbours or regional_mean. Call it on the fit that they were given."
            )

    def without_replicates(self) -> "StoredFit":
        return replace(self, data=self.data.isel(replicate=slice(0)))

    def with_families(self, families: Mapping[str, str] | None) -> "StoredFit":
        """Models that ``families`` does not name are each their own."""
        if families is None:
            return self
        if not hasattr(families, "items"):
            raise ValueError(f"families must map each model to its family, not be {families!r}.")
        given = {str(name): str(family) for name, family in families.items()}
        for name in given:
            check_choice("A model in families", name, self.names)
        named = [given.get(name, name) for name in self.names]
        return replace(self, data=self.data.assign_coords({FAMILY: (SOURCE, named)}))

    def reader(self, prefix: str, joint: bool = False) -> Reader:
        return Reader(
            prefix,
            tuple(self.names),
            tuple(self.data[YEAR].values.tolist()),
            joint,
            self.definition,
            self.regression,
            int(self.data.attrs.get("block_length", 1)),
            self.fitted.start,
        )

    def with_own_source_dim(self, data: xr.Dataset) -> xr.Dataset:
        """``data`` with the sources as the user's fit has them."""
        data = data.assign_coords({SOURCE: self.names})
        if self.source_dim:
            return data.rename({SOURCE: self.source_dim})
        return data.isel({SOURCE: 0}, drop=True)

    def check_fitted_together(self) -> None:
        """Refuse products fitted apart. What cannot be told without computing is checked then."""
        ids, joint = self.data.resampling_id, self.data.get("joint_fit_id")
        if ids.chunks is None and self.data.params.chunks is None:
            usable = self.data.params.notnull().all("parameter").transpose(..., SOURCE)
            _check_joint_draws(ids.transpose(*usable.dims).values, usable.values)
        elif joint is not None and joint.chunks is None:
            together = joint.min() == joint.max() >= 0
            if len(self.names) > 1 and not together:
                raise ValueError(_FITTED_APART)

    @property
    def meaning(self) -> dict[str, str]:
        """Format 1 tells of anomalies only by the long name."""
        return meaning_of(self.data["sample"].attrs | self.data.attrs)

    @property
    def kind(self) -> Kind:
        attrs = self.data["sample"].attrs | self.data.attrs
        return Kind.of(attrs | {"units": self.units}, attrs.get("variable"))
