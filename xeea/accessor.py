"""``.eea`` on Datasets and DataArrays: the signatures and their documentation.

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
    """The calls of ``.eea``. Dask in gives Dask out, and nothing is computed until you ask."""

    def __init__(self, data: Any) -> None:
        self._data = data

    def describe(self, *, stamps: str | None = None) -> str:
        """What xeea understands of each variable, and whence: the file, an argument or a default.

        Of a fit or a result, what was assumed of its data. ``stamps`` is as for `declare`.

        Examples
        --------
        >>> months = xr.date_range("2001", periods=24, freq="MS")
        >>> rain = xr.DataArray(np.ones(24), {"time": months}, name="pr")
        >>> rain.eea.describe()  # doctest: +ELLIPSIS
        pr
          period    monthly, 2001 to 2002, ...; each stamp starts its step [default]
        ...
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
        """The same values, with facts that outrank the file's in every later call.

        A Dataset's time bounds become coordinates, so that its variables keep them.

        Parameters
        ----------
        variable : str, optional
            Needed for a Dataset with several.
        stamps : {"start", "end"}, optional
            Which end of its step a stamp marks.
        kind : {"amount", "level"}, optional
            Whether values add up in time. A rate is known by its units.
        statistic : {"mean", "max", "min", "sum", "instant", "running"}, optional
            What each is of its step. A running total starts anew each day.
        units : str, optional
            Those that the values are in. Nothing is converted.
        missing : float or sequence of float, optional
            Further numbers that stand for no data.
        dims : mapping, optional
            The dimension in each role, as for `fit`, which gets that role's name.

        Examples
        --------
        >>> days = xr.date_range("2001-01-02", "2002-01-01")
        >>> rain = xr.DataArray(np.arange(365.0), {"time": days})
        >>> rain.eea.declare(stamps="end", missing=364).eea.block_maxima().to_series().to_dict()
        {2001: 363.0}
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
        """Reduce daily or sub-daily data to one maximum a year.

        A window belongs to the block of its last day. It never bridges a missing day or leaves
        the season, but for whole years it may begin in the year before.

        Parameters
        ----------
        window : int
            The days over which to average or add up before taking the maximum.
        months : sequence of int, optional
            The season. One that crosses New Year is labelled by the year in which it ends.
        days : (str, str), optional
            The season as a first and a last calendar day, such as ``("06-15", "07-15")``.
        how : {"mean", "sum"}
            Of the window. A sum keeps the ``units`` of its daily values.
        max_missing : float
            A block that lacks more than this share of its days is NaN, and so is a day that lacks
            more of its readings.
        keep_years : int or sequence of int, optional
            Blocks to keep however incomplete, such as an unfinished event year.
        daily : {"mean", "sum", "max", "min", "last"}, optional
            How sub-daily values become a calendar day's. By default amounts are added, maxima and
            minima stay so, and all else is averaged. ``"last"`` is for a total that runs through
            each day, as in ERA5-Land.
        stamps : {"start", "end"}, optional
            As for `declare`.

        Returns
        -------
        xarray.DataArray or xarray.Dataset
            With integer years as ``time``. Of a Dataset, every variable in time is reduced.

        Examples
        --------
        >>> days = xr.date_range("2001-01-01", "2002-12-31")
        >>> daily = xr.DataArray(np.arange(730.0), {"time": days})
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
        """Reduce daily or sub-daily data to one minimum a year, to fit with ``tail="lower"``.

        Parameters
        ----------
        window, months, days, how, max_missing, keep_years, daily, stamps
            As for `block_maxima`.

        Returns
        -------
        xarray.DataArray or xarray.Dataset

        Examples
        --------
        >>> days = xr.date_range("2000-12-01", "2002-02-28")
        >>> daily = xr.DataArray(np.arange(455.0), {"time": days})
        >>> daily.eea.block_minima(months=[12, 1, 2]).to_series().to_dict()
        {2001: 0.0, 2002: 365.0}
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
        """Reduce monthly, daily or sub-daily data to one seasonal mean or total a year.

        Parameters
        ----------
        how : {"mean", "sum"}
            Months count by their days. In a total, missing days count as the mean of the others,
            and a rate of rain becomes millimetres.
        months, days, max_missing, daily, stamps
            As for `block_maxima`.

        Returns
        -------
        xarray.DataArray or xarray.Dataset

        Examples
        --------
        >>> months = xr.date_range("2000-12-01", periods=15, freq="MS")
        >>> rain = xr.DataArray(np.full(15, 2.0), {"time": months}, attrs={"units": "mm/day"})
        >>> totals = rain.eea.block_means(months=[12, 1, 2], how="sum")
        >>> totals.to_series().to_dict(), totals.units
        ({2001: 180.0, 2002: 180.0}, 'mm')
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
        """Average over regions, weighting each cell by the area that it shares with the region.

        Of a fit, this is each region's typical cell, as a fit that `synthesize` takes.

        Parameters
        ----------
        regions : str, path, regionmask.Regions or geopandas.GeoDataFrame
            Also the name of a set that regionmask defines, such as ``"ar6.land"``, or a shapefile
            or GeoJSON in any projection. They may overlap, and be smaller than a cell.
        land_mask : xarray.DataArray, optional
            True on land, or the land fraction, on the data's grid.
        max_missing : float, optional
            A step in which more than this share of a region has no values is NaN. Left out, it is
            0.9, and more than half is warned of.

        Returns
        -------
        xarray.DataArray or xarray.Dataset
            With a dimension ``region``, labelled as by regionmask. NaN cells are left out and the
            weights renormalised.

        Examples
        --------
        >>> import regionmask
        >>> field = xr.DataArray([[1.0, 3.0]] * 2, {"lat": [-0.5, 0.5], "lon": [0.5, 1.5]})
        >>> box = regionmask.Regions([[(0.5, -1), (2, -1), (2, 1), (0.5, 1)]])
        >>> field.eea.regional_mean(box).values.round(3)
        array([2.333])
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
        """Fit a distribution that changes with warming to yearly extremes, and bootstrap it.

        Members are pooled. Products are resampled together by year, and models each on their own.
        Every other dimension is kept. NaN is a missing sample.

        Parameters
        ----------
        variable : str, optional
            Not needed for a DataArray, or a Dataset with one variable beside its covariates.
        covariate : str, xarray.DataArray or list of them
            Joined to the data by year. The first is the warming covariate.
        link : {"shift", "scale", "shift_scale"}
            The location moves; or location and scale grow by the same factor; or the location
            moves and the log of the scale has a trend of its own.
        distribution : {"gev", "gumbel", "normal", "lognormal"}
            The lognormal's parameters are those of the logarithm.
        tail : {"upper", "lower"}
            Whether large or small values are extreme. Left out, it is ``"upper"``, with a warning
            if the data say that they are minima.
        estimator : {"mle", "pwm"}
            Maximum likelihood, or probability-weighted moments after a least-squares trend.
        period : (int, int), optional
            The first and last year to fit.
        exclude_years : int or sequence of int, optional
            Years not to fit, such as the event's. They can still be attributed.
        shape_bounds : (float, float)
            A fit on a bound is kept and flagged.
        shape_penalty : float, optional
            The standard deviation of a Gaussian penalty on the shape, centred on 0.
        n_boot : int
            The number of bootstrap replicates; 0 gives point estimates only.
        block_length : int
            Resample blocks of this many consecutive years, for serially dependent data.
        seed : int
            With the source's name, it fixes the resamples.
        min_samples : int
            Cells with fewer are not fitted.
        dims : mapping, optional
            The dimension in each role (``time``, ``member``, ``product``, ``model``) where its
            name is unusual, such as ``{"member": "ens"}``. None says that no dimension has it.
        stamps : {"start", "end"}, optional
            As for `declare`.

        Returns
        -------
        xarray.Dataset
            ``params`` (at covariate 0; a positive shape is heavy-tailed), ``replicates``,
            ``log_likelihood``, ``aic``, ``n_samples``, ``status``, and what later calls need.

        Examples
        --------
        >>> observations = xeea.simulate().observations
        >>> fit = observations.eea.fit("value", covariate="gmst", link="scale", n_boot=200)
        >>> fit.parameter.values.tolist(), fit.n_samples.values.tolist()
        (['shape', 'location', 'scale', 'trend_gmst'], [75, 50])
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
        """Let each cell of a fit borrow its shape and trends from those around it.

        Parameters
        ----------
        distance : float, optional
            In kilometres: the standard deviation of a Gaussian kernel. By default the data choose
            it for each parameter and source, up to not pooling at all.

        Returns
        -------
        xarray.Dataset
            A fit, with ``pooling_distance`` and ``pooling_gain``: a cell's variance alone over that
            which is left.

        Examples
        --------
        >>> pooled = map_fit.eea.pool_neighbours(500)
        >>> bool(pooled.pooling_gain.sel(parameter="shape").median() > 1)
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
        """Each source's own attribution measures, with no synthesis and no bias correction.

        Parameters
        ----------
        event, threshold, return_period, factual, warming, counterfactual, climates
            As for `synthesize`. By default ``factual`` is each source's own covariate.
        confidence, interval
            As for `synthesize`.

        Returns
        -------
        xarray.Dataset
            The measures of `synthesize`, with one row a source.

        Examples
        --------
        >>> result = observations_fit.eea.attribute(return_period=10, warming=1.3)
        >>> dict(result.probability_ratio.sizes)
        {'source': 2, 'stat': 3}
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
        """Attribute an event from the fits of observations, of models, or of both.

        Give one of ``event``, ``threshold`` and ``return_period``, and one of ``warming``,
        ``counterfactual`` and ``climates``. Numbers other than years may be a list or a DataArray:
        a map, or a curve along a new dimension.

        Parameters
        ----------
        models : xarray.Dataset, optional
            The models' fit, on the same cells. Along a dimension that it lacks, it stands for all.
        event : int, optional
            A year: each product's own value in each cell.
        threshold : float or array, optional
            A value, in the data's units unless it is a DataArray with its own.
        return_period : float or array, optional
            In years, in the factual climate.
        factual : int, float, array or mapping, optional
            Today: a year, such as 2025, in which each model has its own covariate; or the
            covariate's value, which may vary by model. By default the observed one in the event
            year, or else in the last year fitted.
        warming, counterfactual : float, array or mapping, optional
            ``counterfactual = factual - warming``. With several covariates, a mapping by name;
            those not named stay factual.
        climates : mapping, optional
            Several climates by name, each with its ``warming``, ``counterfactual`` or
            ``further_warming``, such as ``{"past": {"warming": 1.3}, "neutral": {"counterfactual":
            {"nao": 0}}}``. They form the dimension ``climate``; a future is as from `project`.
        baseline : (int, int), optional
            For ``"ppar"``: the counterfactual is the climate of these years, such as
            ``(1850, 1900)``, and not the fitted line. ``warming`` still says how much cooler the
            globe was. Fit the models from then to about ten years past today. It holds for every
            past climate in ``climates``, unless that has a ``baseline`` of its own, or None.
        method : {"ppar", "hpar", "gpar", "cpar", "wwa", "mwwa"}
            ``"ppar"`` gives an interval for the real world, and needs no replicates of the models.
            The next three pool parameters for the mean of the models, and the last two pool
            measures. Left out, it is ``"hpar"``, with a warning if there are models.
        bias_correction : bool
            Carry the event to the models by its probability, and ignore their mean level.
        confidence : float
            The level of the intervals.
        interval : {"percentile", "basic"}
            The kind of bootstrap interval.
        seed : int
            For resampling and simulating the models.
        use_models : list of str, mapping or xarray.DataArray, optional
            The models to use: their names, a mapping to True or False, or a mask by model and
            cell, such as from `evaluate`.
        families : mapping, optional
            For ``"ppar"``, each model's family, which counts as one model. By default the
            coordinate ``family``, or else each model is its own.
        heterogeneity : {"paule-mandel", "dersimonian-laird"}
            How ``"wwa"`` and ``"mwwa"`` estimate the variance between models.
        weighted : bool
            If False, ``"wwa"`` and ``"mwwa"`` count observations and models equally.

        Returns
        -------
        xarray.Dataset
            ``probability_ratio``, ``return_period``, ``intensity_change`` and, where changes are
            relative, ``relative_intensity_change``, by ``source`` and ``stat``; also ``status``,
            ``p_value``, ``n_models``, ``agreement_p_value``, and ``tau`` or ``xi`` and ``params``.
            pPar adds ``expected_probability`` and ``share_ruled_out`` by ``world``,
            ``expected_probability_ratio``, ``observations_weight`` and ``error_factor``; and with
            a baseline, ``departure`` and ``n_baseline_models``.

        Examples
        --------
        >>> result = observations_fit.eea.synthesize(
        ...     model_fit, return_period=20, warming=1.3, method="ppar"
        ... )
        >>> ratio = result.probability_ratio.sel(source="synthesis")
        >>> bool(ratio.sel(stat="estimate") > 1)
        True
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
        """How much more likely and intense today's event becomes with further warming.

        With ``"ppar"`` the record constrains the trend, which is taken to continue. With other
        methods the change comes from the models alone, and the observations only define the event.

        Parameters
        ----------
        models : xarray.Dataset, optional
            The models' fit, unless this is it.
        further_warming : float, array or mapping
            Added to ``factual``.
        event, threshold, return_period, factual, method, bias_correction
            As for `synthesize`.
        confidence, interval, seed, use_models, families, heterogeneity
            As for `synthesize`.

        Returns
        -------
        xarray.Dataset
            As from `synthesize`, for the future relative to today. ``extrapolated`` flags
            a climate far outside those fitted.

        Examples
        --------
        >>> future = observations_fit.eea.project(
        ...     model_fit, event=2024, further_warming=3.0, method="ppar"
        ... )
        >>> bool(future.extrapolated.sel(source="models"))
        True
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
        """Return levels with intervals, of each source or of a parameter-level synthesis.

        Parameters
        ----------
        return_period : float or array
            In years.
        covariate : float, array or mapping, optional
            The climate; by default that of the last year fitted. A list adds a dimension
            ``climate``.
        baseline : (int, int), optional
            As for `synthesize`: the levels of these years, in which the globe was at ``covariate``.
        models : xarray.Dataset, optional
            The models' fit. With it, or with ``method``, the synthesis rows are added.
        method : {"ppar", "hpar", "gpar", "cpar"}, optional
            By default ``"hpar"``, with a warning if there are models.
        bias_correction, confidence, interval, seed, use_models, families
            As for `synthesize`. Each model's own row stays on its own scale.

        Returns
        -------
        xarray.Dataset
            ``return_level`` by ``source`` and ``stat``, and ``status``.

        Examples
        --------
        >>> levels = observations_fit.eea.return_levels([10, 100], models=model_fit, method="ppar")
        >>> levels.return_level.sel(source="synthesis").dims
        ('stat', 'return_period')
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
        """Test a fit's distribution and the independence of its years, in every cell.

        The null distributions come from simulating the fit and fitting again, so they allow for
        the estimated parameters.

        Parameters
        ----------
        n_simulations : int
            The smallest p-value possible is ``1 / (n_simulations + 1)``.
        seed : int
            For the simulations.

        Returns
        -------
        xarray.Dataset
            ``anderson_darling`` with its ``gof_p_value``, the residuals' lag-one
            ``autocorrelation`` with its ``autocorrelation_p_value``, and ``status``. Where values
            are coarsely rounded, ``resolution`` is the step that the tests allowed for.

        Examples
        --------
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
        """Rate each model's shape and scale (or dispersion) against the observations.

        Good (0): the model's estimate lies in the interval of the observational synthesis.
        Reasonable (1): the intervals overlap. Bad (2): neither. The worst rating counts.

        Parameters
        ----------
        observations : xarray.Dataset
            The observations' fit, on the same cells. Either fit may have any ``n_boot``, and the
            models' none.
        climate : xarray.Dataset, optional
            From `xeea.evaluate_climate`. Its ratings count beside these.
        confidence, interval
            As for `synthesize`.

        Returns
        -------
        xarray.Dataset
            ``rating``, ``criterion_rating``, the ``modelled`` and ``observed`` intervals, and
            ``accepted`` (good or reasonable), which `synthesize` takes as ``use_models``.

        Examples
        --------
        >>> ratings = model_fit.eea.evaluate(observations_fit)
        >>> ratings.rating.attrs["flag_meanings"]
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
        """Test the methods on your own ensemble, by letting each large model play the Earth.

        Each of its members in turn is the observed record, its other members are the truth, and
        the models of other families are the ensemble.

        Parameters
        ----------
        return_period : float
            The question. It is also asked at the threshold that truly has this return period.
        warming : float, optional
            Without ``baseline``, the truth is a line fitted to ``period``, over this warming.
        baseline : (int, int), optional
            The truth is the change from these years to the 19 about the end of ``period``. Each
            Earth then has its own warming, and ``warming`` is not used.
        count_periods : float or sequence of float
            The return periods at which to count years, today and in the baseline.
        methods : list of str, optional
            By default every method; ``"observations"``, the record alone; and with a baseline
            ``"ppar_line"``, which is pPar without it.
        min_members : int
            The fewest members with which a model plays the Earth.
        max_records : int
            The most members of one Earth that play the record.
        period : (int, int), optional
            The years of the records, such as those of your observations.
        families, confidence, seed
            As for `synthesize`.

        Returns
        -------
        xarray.Dataset
            ``coverage`` (from 0 to 1), ``interval_score`` (lower is better), ``width`` and
            ``error``, by ``method``, ``measure`` and cell; ratios are on logs, capped at 10,000.
            ``seen``, ``promised`` and ``seen_over_promised``, by ``world`` and ``count_period``.
            ``summary``, ``plot.scores`` and ``plot.counts`` pool all cells. Select a method with a
            dictionary, ``sel({"method": "ppar"})``, since ``sel`` has an argument of that name.

        Examples
        --------
        >>> test = model_fit.eea.cross_validate(return_period=20, warming=1.2, methods="ppar")
        >>> int(test.n_earths), int(test.n_records)
        (1, 10)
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
        """Where a result's map shows a change, by Benjamini and Hochberg's procedure.

        Parameters
        ----------
        rate : float
            The false discovery rate, for each source and scenario across all cells with a
            ``p_value``.

        Returns
        -------
        xarray.DataArray
            True or False.

        Examples
        --------
        >>> result.eea.significant().sel(source="synthesis").values.all().item()
        True
        """
        from xeea.analysis.significant import significant

        return significant(self._data, rate)

    def summary(self) -> pd.DataFrame:
        """A result, a fit or an evaluation as a table, for one cell or for stations or regions.

        Returns
        -------
        pandas.DataFrame
            By place and climate, if there are several, and source. For a result: each measure and
            its bounds, ``status``, and the ``statement`` that a report would make. For a fit: the
            parameters with 95% bounds. For an evaluation or a cross-validation: its scores.
            A name that a spreadsheet would run as a formula gets a leading apostrophe.

        Examples
        --------
        >>> table = result.isel(lat=0, lon=0).eea.summary()
        >>> table.loc["synthesis", "statement"]  # doctest: +ELLIPSIS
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
        """Compute a fit or a result, and write it.

        A netCDF file appears whole or not at all. So does a Zarr store, and if saving one is
        interrupted, the same call computes only what is missing, and warns that it reuses the
        rest. On a finished store it computes all again, and refuses if the numbers differ.

        Parameters
        ----------
        path : str or os.PathLike
            Zarr if it ends in ``.zarr``, else netCDF.
        overwrite : bool
            Whether to compute everything afresh, and replace what is there.
        progress : bool
            Whether to show each stage's progress.
        yearly : str or os.PathLike, optional
            A folder in which to keep the yearly values. Any later save with it reuses them, and
            reads only the daily files that add something.
        storage_options : mapping, optional
            For fsspec, if a path is a URL such as ``s3://bucket/result.zarr``.

        Examples
        --------
        >>> result.eea.save(folder / "result.zarr")
        >>> xr.open_zarr(folder / "result.zarr").attrs["method"]
        'hpar'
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
        """Write one source of a result as a plain file, for CDO, GIS programs or spreadsheets.

        Its variables are ``probability_ratio``, ``probability_ratio_lower`` and so on, each on the
        cells alone. Those of named climates end in their names. xeea does not read it back.

        Parameters
        ----------
        path : str or os.PathLike
            Ending in ``.nc`` for CF netCDF, in ``.csv``, or in ``.geojson``.
        source : str
            The row to write.
        overwrite : bool
            Whether to replace a file.
        storage_options : mapping, optional
            As for `save`.

        Examples
        --------
        >>> result.eea.export(folder / "map.nc")
        >>> xr.load_dataset(folder / "map.nc").probability_ratio_lower.dims
        ('lat', 'lon')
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
        """Write a study as one HTML page that needs no other file and no network.

        It has the finding, warnings, maps, tables of the sources, figures, and every option.

        Parameters
        ----------
        path : str or os.PathLike
            Of the page.
        observations, models : xarray.Dataset, optional
            The fits, which add their parameters, ratings and figures.
        title : str, optional
            Of the page.
        place : mapping, optional
            Whose sources to show if there are many, such as ``{"lat": 48.8, "lon": 2.3}``. By
            default the place whose change in intensity is the median.
        evaluation : xarray.Dataset, optional
            From `evaluate`, in place of the ratings that the fits give.
        overwrite : bool
            Whether to replace a file.
        storage_options : mapping, optional
            As for `save`.

        Examples
        --------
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

        Examples
        --------
        >>> ax = result.eea.plot.map("probability_ratio")
        """
        from xeea.plot.accessor import Plot

        return Plot(self._data)


xr.register_dataset_accessor("eea")(Accessor)
xr.register_dataarray_accessor("eea")(Accessor)
xr.register_datatree_accessor("eea")(Accessor)
