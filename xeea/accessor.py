"""``.eea`` on Datasets and DataArrays: the signatures. The manual explains the arguments.

Each method imports its work when called, which keeps ``import xeea`` quick.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

if TYPE_CHECKING:
    from xeea.analysis.inputs.covariates import Covariate
    from xeea.analysis.inputs.pooling import ModelMask
    from xeea.analysis.inputs.request import Climate, Values
    from xeea.plot.accessor import Plot


class Accessor:
    """Dask in gives Dask out. Every argument is explained in :doc:`api`."""

    def __init__(self, data: Any) -> None:
        self._data = data

    def describe(self, *, stamps: str | None = None) -> str:
        """What xeea understands of each variable, and whence. See :doc:`preparing-data`.

        >>> days = xr.date_range("2001", periods=365)
        >>> "daily, 2001" in xr.DataArray(np.ones(365), {"time": days}).eea.describe()
        True
        """
        from xeea.conventions.describe import describe

        return describe(self._data, stamps)

    def declare(
        self,
        variable: str | None = None,
        *,
        stamps: str | None = None,
        kind: str | None = None,
        statistic: str | None = None,
        units: str | None = None,
        missing: float | Sequence[float] | None = None,
        dims: Mapping[str, str] | None = None,
    ) -> Any:
        """The same values, with facts that outrank the file's. See :doc:`preparing-data`.

        >>> rain = xr.DataArray(np.arange(365.0), {"time": xr.date_range("2001", periods=365)})
        >>> rain.eea.declare(missing=364).eea.block_maxima().item()
        363.0
        """
        from xeea.conventions.describe import declare

        facts = {"kind": kind, "statistic": statistic, "units": units, "missing": missing}
        return declare(self._data, variable, stamps, dims, facts)

    def block_maxima(
        self,
        window: int = 1,
        *,
        months: int | Sequence[int] | None = None,
        days: tuple[str, str] | None = None,
        how: str = "mean",
        max_missing: float = 0.1,
        keep_years: int | Iterable[int] | None = None,
        daily: str | None = None,
        stamps: str | None = None,
    ) -> Any:
        """One maximum a year, of daily or sub-daily data. See :doc:`preparing-data`.

        >>> daily = xr.DataArray(np.arange(730.0), {"time": xr.date_range("2001", periods=730)})
        >>> daily.eea.block_maxima(3).values
        array([363., 728.])
        """
        from xeea.prepare.daily.blocks import Blocking, block_extremes
        from xeea.prepare.variables import each_variable

        options = window, keep_years, Blocking(months, days, how, max_missing, daily)
        return each_variable(self._data, block_extremes, "maximum", *options, stamps=stamps)

    def block_minima(
        self,
        window: int = 1,
        *,
        months: int | Sequence[int] | None = None,
        days: tuple[str, str] | None = None,
        how: str = "mean",
        max_missing: float = 0.1,
        keep_years: int | Iterable[int] | None = None,
        daily: str | None = None,
        stamps: str | None = None,
    ) -> Any:
        """One minimum a year, to fit with ``tail="lower"``. See :doc:`preparing-data`.

        >>> daily = xr.DataArray(np.arange(90.0), {"time": xr.date_range("2000-12", periods=90)})
        >>> daily.eea.block_minima(months=[12, 1, 2]).to_series().to_dict()
        {2001: 0.0}
        """
        from xeea.prepare.daily.blocks import Blocking, block_extremes
        from xeea.prepare.variables import each_variable

        options = window, keep_years, Blocking(months, days, how, max_missing, daily)
        return each_variable(self._data, block_extremes, "minimum", *options, stamps=stamps)

    def block_means(
        self,
        *,
        months: int | Sequence[int] | None = None,
        days: tuple[str, str] | None = None,
        how: str = "mean",
        max_missing: float = 0.1,
        daily: str | None = None,
        stamps: str | None = None,
    ) -> Any:
        """One seasonal mean or total a year, also of monthly data. See :doc:`preparing-data`.

        >>> months = {"time": xr.date_range("2000-12", periods=3, freq="MS")}
        >>> rain = xr.DataArray([2.0] * 3, months, attrs={"units": "mm/day"})
        >>> rain.eea.block_means(months=[12, 1, 2], how="sum").item()
        180.0
        """
        from xeea.prepare.daily.blocks import Blocking, block_means
        from xeea.prepare.variables import each_variable

        asked = Blocking(months, days, how, max_missing, daily)
        return each_variable(self._data, block_means, asked, stamps=stamps)

    def regional_mean(
        self,
        regions: Any,
        *,
        land_mask: xr.DataArray | None = None,
        max_missing: float | None = None,
    ) -> Any:
        """Each region's mean by area; of a fit, its typical cell. See :doc:`preparing-data`.

        >>> import regionmask
        >>> europe = regionmask.defined_regions.srex[["MED"]]
        >>> map_fit.eea.regional_mean(europe).n_cells.max().item()
        6
        """
        if self._data.attrs.get("xeea_kind"):
            from xeea.analysis import typical_cell

            return typical_cell.regional_mean(self._data, regions, land_mask, max_missing)
        from xeea.prepare.space.regions import regional_mean
        from xeea.prepare.variables import each_variable

        return each_variable(
            self._data, regional_mean, regions, land_mask, max_missing, spatial=True
        )

    def fit(
        self,
        variable: str | None = None,
        *,
        covariate: Covariate | Sequence[Covariate] = "gmst",
        link: str,
        distribution: str = "gev",
        tail: str | None = None,
        estimator: str = "mle",
        period: tuple[int, int] | None = None,
        exclude_years: int | Iterable[int] | None = None,
        shape_bounds: tuple[float, float] = (-0.9, 0.9),
        shape_penalty: float | None = None,
        n_boot: int = 1000,
        block_length: int = 1,
        seed: int = 0,
        min_samples: int = 20,
        dims: Mapping[str, str | None] | None = None,
        stamps: str | None = None,
    ) -> xr.Dataset:
        """Fit yearly extremes against warming, and bootstrap them. See :doc:`getting-started`.

        >>> xeea.simulate().observations.eea.fit(link="scale", n_boot=200).parameter.values.tolist()
        ['shape', 'location', 'scale', 'trend_gmst']
        """
        from xeea.analysis.fit import checked_regression, fit

        choices = checked_regression(
            link,
            distribution,
            "upper" if tail is None else tail,
            estimator,
            shape_bounds,
            shape_penalty,
        )
        return fit(
            self._data,
            variable,
            covariate,
            choices,
            tail_given=tail is not None,
            period=period,
            exclude_years=exclude_years,
            n_boot=n_boot,
            block_length=block_length,
            seed=seed,
            min_samples=min_samples,
            dims=dims,
            stamps=stamps,
        )

    def pool_neighbours(self, distance: float | None = None) -> xr.Dataset:
        """A fit whose cells borrow shape and trends from those around. See :doc:`methods`.

        >>> bool(map_fit.eea.pool_neighbours(500).pooling_gain.sel(parameter="shape").median() > 1)
        True
        """
        from xeea.analysis.pool_neighbours import pool_neighbours

        return pool_neighbours(self._data, distance)

    def attribute(
        self,
        *,
        event: int | None = None,
        threshold: Values | None = None,
        return_period: Values | None = None,
        factual: Climate | None = None,
        warming: Climate | None = None,
        counterfactual: Climate | None = None,
        climates: Mapping[str, Mapping[str, Climate]] | None = None,
        confidence: float = 0.95,
        interval: str = "percentile",
    ) -> xr.Dataset:
        """Each source's own measures, with no synthesis. See :doc:`reading-results`.

        >>> observations_fit.eea.attribute(return_period=10, warming=1.3).probability_ratio.dims
        ('source', 'stat')
        """
        from xeea.analysis.attribute import attribute
        from xeea.analysis.inputs.options import checked_options

        return attribute(
            self._data,
            {"event": event, "threshold": threshold, "return_period": return_period},
            factual,
            {"warming": warming, "counterfactual": counterfactual, "climates": climates},
            checked_options(confidence=confidence, interval=interval),
        )

    def synthesize(
        self,
        models: xr.Dataset | None = None,
        *,
        event: int | None = None,
        threshold: Values | None = None,
        return_period: Values | None = None,
        factual: Climate | None = None,
        warming: Climate | None = None,
        counterfactual: Climate | None = None,
        climates: Mapping[str, Mapping[str, Climate]] | None = None,
        baseline: tuple[int, int] | None = None,
        method: str | None = None,
        bias_correction: bool = True,
        confidence: float = 0.95,
        interval: str = "percentile",
        seed: int = 0,
        use_models: ModelMask | None = None,
        families: Mapping[str, str] | None = None,
        heterogeneity: str = "paule-mandel",
        weighted: bool = True,
    ) -> xr.Dataset:
        """Attribute an event from observations, models or both. See :doc:`reading-results`.

        Give one of ``event``, ``threshold`` and ``return_period``; one of ``warming``,
        ``counterfactual`` and ``climates``; and the ``method``.

        >>> one = observations_fit.eea.synthesize(model_fit, event=2024, warming=1.3, method="ppar")
        """
        from xeea.analysis.inputs.options import checked_options
        from xeea.analysis.synthesize import synthesize

        options = checked_options(
            method=method,
            bias_correction=bias_correction,
            confidence=confidence,
            interval=interval,
            seed=seed,
            heterogeneity=heterogeneity,
            weighted=weighted,
        )
        events = {"event": event, "threshold": threshold, "return_period": return_period}
        changes = {"warming": warming, "counterfactual": counterfactual, "climates": climates}
        return synthesize(
            self._data,
            models,
            events,
            factual,
            changes,
            options,
            use_models,
            families,
            method is not None,
            baseline,
        )

    def project(
        self,
        models: xr.Dataset | None = None,
        *,
        further_warming: Climate,
        event: int | None = None,
        threshold: Values | None = None,
        return_period: Values | None = None,
        factual: Climate | None = None,
        method: str | None = None,
        bias_correction: bool = True,
        confidence: float = 0.95,
        interval: str = "percentile",
        seed: int = 0,
        use_models: ModelMask | None = None,
        families: Mapping[str, str] | None = None,
        heterogeneity: str = "paule-mandel",
    ) -> xr.Dataset:
        """What today's event becomes with further warming. See :doc:`reading-results`.

        >>> future = model_fit.eea.project(return_period=20, further_warming=0.7, method="ppar")
        """
        from xeea.analysis.inputs.options import checked_options
        from xeea.analysis.synthesize import synthesize

        options = checked_options(
            method=method,
            bias_correction=bias_correction,
            confidence=confidence,
            interval=interval,
            seed=seed,
            heterogeneity=heterogeneity,
        )
        events = {"event": event, "threshold": threshold, "return_period": return_period}
        changes = {"further_warming": further_warming}
        return synthesize(
            self._data,
            models,
            events,
            factual,
            changes,
            options,
            use_models,
            families,
            method is not None,
        )

    def return_levels(
        self,
        return_period: Values,
        *,
        covariate: Climate | None = None,
        baseline: tuple[int, int] | None = None,
        models: xr.Dataset | None = None,
        method: str | None = None,
        bias_correction: bool = True,
        confidence: float = 0.95,
        interval: str = "percentile",
        seed: int = 0,
        use_models: ModelMask | None = None,
        families: Mapping[str, str] | None = None,
    ) -> xr.Dataset:
        """``return_level`` with intervals, of each source or a synthesis. See :doc:`methods`.

        >>> levels = observations_fit.eea.return_levels([10, 100], models=model_fit, method="ppar")
        """
        from xeea.analysis.inputs.options import checked_options
        from xeea.analysis.return_levels import return_levels

        options = checked_options(
            method=method,
            bias_correction=bias_correction,
            confidence=confidence,
            interval=interval,
            seed=seed,
        )
        return return_levels(
            self._data,
            models,
            return_period,
            covariate,
            options,
            use_models,
            families,
            method is not None,
            baseline,
        )

    def diagnose(self, *, n_simulations: int = 199, seed: int = 0) -> xr.Dataset:
        """Test a fit's distribution and the independence of its years. See :doc:`api`.

        >>> observations_fit.eea.diagnose().gof_p_value.dims
        ('product',)
        """
        from xeea.analysis.diagnose import diagnose

        return diagnose(self._data, n_simulations, seed)

    def evaluate(
        self,
        observations: xr.Dataset,
        *,
        climate: xr.Dataset | None = None,
        confidence: float = 0.95,
        interval: str = "percentile",
    ) -> xr.Dataset:
        """Rate each model's shape and spread against the observations. See :doc:`api`.

        >>> model_fit.eea.evaluate(observations_fit).rating.flag_meanings
        'good reasonable bad not_rated'
        """
        from xeea.analysis.evaluate import evaluate
        from xeea.analysis.inputs.options import checked_options

        return evaluate(
            self._data,
            observations,
            checked_options(confidence=confidence, interval=interval),
            climate,
        )

    def cross_validate(
        self,
        *,
        return_period: float,
        warming: float | None = None,
        baseline: tuple[int, int] | None = None,
        count_periods: float | Sequence[float] = (20, 100, 1000),
        methods: str | Sequence[str] | None = None,
        min_members: int = 8,
        max_records: int = 10,
        period: tuple[int, int] | None = None,
        families: Mapping[str, str] | None = None,
        confidence: float = 0.95,
        seed: int = 0,
    ) -> xr.Dataset:
        """Test the methods, with each large model as the Earth. See :doc:`validation`.

        >>> test = model_fit.eea.cross_validate(return_period=20, warming=1.2, methods="ppar")
        """
        from xeea.analysis.cross_validate import cross_validate

        return cross_validate(
            self._data,
            return_period=return_period,
            warming=warming,
            baseline=baseline,
            count_periods=count_periods,
            methods=methods,
            min_members=min_members,
            max_records=max_records,
            period=period,
            families=families,
            confidence=confidence,
            seed=seed,
        )

    def significant(self, rate: float = 0.05) -> xr.DataArray:
        """Where a map shows a change, at this false discovery rate. See :doc:`reading-results`.

        >>> result.eea.significant().sel(source="synthesis").values.all().item()
        True
        """
        from xeea.analysis.significant import significant

        return significant(self._data, rate)

    def summary(self) -> pd.DataFrame:
        """A result with its sentences, a fit or an evaluation, as a table. Not for a grid.

        >>> result.isel(lat=0, lon=0).eea.summary().statement["synthesis"]  # doctest: +ELLIPSIS
        'With the warming: about ... times as likely (at least ...); about ...% higher (...). ...'
        """
        from xeea.analysis.summary import summary

        return summary(self._data)

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        progress: bool = True,
        yearly: str | os.PathLike[str] | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        """Compute a fit or a result, and write it as Zarr or netCDF. See :doc:`clusters`.

        >>> result.eea.save(folder / "result.zarr")
        """
        from xeea.analysis.save import save

        save(self._data, path, overwrite, progress, yearly, storage_options)

    def export(
        self,
        path: str | os.PathLike[str],
        source: str = "synthesis",
        *,
        overwrite: bool = True,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        """One source as .nc, .csv or .geojson, for other programs. See :doc:`file-format`.

        >>> result.eea.export(folder / "map.nc")
        """
        from xeea.analysis.export import export

        export(self._data, path, source, overwrite, storage_options)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        observations: xr.Dataset | None = None,
        models: xr.Dataset | None = None,
        title: str | None = None,
        place: Mapping[str, Any] | None = None,
        evaluation: xr.Dataset | None = None,
        overwrite: bool = True,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        """A study as one HTML page that needs no network. See :doc:`reading-results`.

        >>> result.isel(lat=0, lon=0).eea.report(folder / "study.html", title="Simulated rain")
        """
        from xeea.report.report import report

        report(
            self._data,
            path,
            observations,
            models,
            title,
            place,
            evaluation,
            overwrite,
            storage_options,
        )

    @property
    def plot(self) -> Plot:
        """Figures of a result or a fit: see `xeea.plot.accessor.Plot`.

        >>> ax = result.eea.plot.map("probability_ratio")
        """
        from xeea.plot.accessor import Plot

        return Plot(self._data)


xr.register_dataset_accessor("eea")(Accessor)
xr.register_dataarray_accessor("eea")(Accessor)
xr.register_datatree_accessor("eea")(Accessor)
