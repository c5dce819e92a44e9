"""``.eea.plot``: the signatures and their documentation."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from xeea.analysis.inputs.request import Climate
from xeea.errors import check_fraction
from xeea.plot.climatology import draw_seasonal_cycles, draw_spatial_patterns
from xeea.plot.counts import draw_counts
from xeea.plot.curve import draw_curve
from xeea.plot.forest import draw_forest
from xeea.plot.forest_rows import Others
from xeea.plot.maps import draw_map
from xeea.plot.qq import draw_qq
from xeea.plot.return_levels import draw_return_levels
from xeea.plot.scores import draw_scores
from xeea.plot.trend import draw_trend


class Plot:
    """Figures of a result (`map`, `forest`, `curve`), a fit, or an evaluation."""

    def __init__(self, data: xr.Dataset) -> None:
        self._data = data

    def map(
        self,
        measure: str = "probability_ratio",
        *,
        source: str | None = None,
        stat: str = "estimate",
        panels: str | None = None,
        hatch: bool | str = True,
        coastlines: bool | None = None,
        limit: float | None = None,
        cmap: Any = None,
        outline: Any = None,
        ax: Any = None,
    ) -> Any:
        """Map a measure on a grid, over regions or at stations.

        Infinite places take the colour beyond the scale, and undefined and missing ones their
        own. Dots on the synthesis mark where observations and models disagree (p < 0.05).

        Parameters
        ----------
        measure : str
            The variable to draw; from pPar also ``"observations_weight"``, ``"departure"``,
            ``"expected_probability_ratio"`` and, by default in the factual ``world``,
            ``"expected_probability"`` and ``"share_ruled_out"``.
        source : str, optional
            By default the synthesis, or the only source.
        stat : {"estimate", "lower", "upper"}
            Which to draw.
        panels : {"stat", "source", "climate", "world"}, optional
            Draw the lower bound, estimate and upper bound; observations, models and synthesis;
            each named climate; or both worlds.
        hatch : bool or "fdr"
            Hatch where the interval includes no change, or with ``"fdr"`` where
            `~xeea.accessor.Accessor.significant` is False.
        coastlines : bool, optional
            False leaves out the coasts and borders.
        limit : float, optional
            The top of the colour scale.
        cmap : str or matplotlib.colors.Colormap, optional
            In place of the default, which for rain is wet and dry.
        outline : optional
            Regions to draw on top, as for `~xeea.accessor.Accessor.regional_mean`.
        ax : matplotlib.axes.Axes or sequence of them, optional
            One for each panel; cartopy's axes give a projection.

        Returns
        -------
        matplotlib.axes.Axes, or with ``panels`` an array of them

        Examples
        --------
        >>> axes = result.eea.plot.map("probability_ratio", panels="source")
        >>> [ax.get_title() for ax in axes]
        ['Observations', 'Models', 'Synthesis']
        """
        return draw_map(
            self._data, measure, source, stat, panels, hatch, coastlines, limit, cmap, outline, ax
        )

    def forest(
        self,
        measure: str = "probability_ratio",
        *,
        others: Others | None = None,
        source: str | None = None,
        group_by: str | Mapping[str, str] | None = None,
        compact: bool = False,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw every source's estimate and interval for one cell or region.

        A filled arrow is an infinite bound, and an open one a bound beyond the axis. A result for
        stations or regions gets a row for each, and one with named climates a bar for each.

        Parameters
        ----------
        measure : str
            The variable to draw.
        others : xarray.Dataset, or list or dict of them, optional
            Results of other methods, whose synthesis rows are drawn beside these.
        source : str, optional
            The one to draw at each station or region; by default the synthesis.
        group_by : str or mapping, optional
            A coordinate of the models, such as ``"ensemble"``, or each model's group. By default
            their family.
        compact : bool
            Whether to draw only the observations, the models and the synthesis.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ppar, wwa = (
        ...     observations_fit.eea.synthesize(model_fit, event=2024, warming=1.3, method=method)
        ...     for method in ("ppar", "wwa")
        ... )
        >>> ax = ppar.eea.plot.forest(others=[wwa])
        """
        return draw_forest(self._data, measure, others, source, group_by, compact, ax)

    def curve(
        self,
        measure: str = "probability_ratio",
        *,
        source: str | Sequence[str] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw a measure against the warming, climate, threshold or return period that varies.

        Parameters
        ----------
        measure : str
            The variable to draw, from a result for one place with one array-valued argument.
        source : str or list of str, optional
            By default the synthesis, or the only source.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> curve = observations_fit.eea.synthesize(
        ...     model_fit, event=2024, warming=[0.5, 1, 1.5], method="ppar"
        ... )
        >>> curve.eea.plot.curve().get_xlabel()
        'Past warming (°C)'
        """
        return draw_curve(self._data, measure, source, ax)

    def return_levels(
        self,
        *,
        source: str | None = None,
        event: int | None = None,
        threshold: float | None = None,
        factual: Climate | None = None,
        warming: Climate | None = None,
        counterfactual: Climate | None = None,
        confidence: float = 0.95,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw a fit's return levels in both climates, with the data moved to each.

        Parameters
        ----------
        source : str, optional
            The product or model, if the fit has several.
        event, threshold : optional
            A year or a value to mark, with its return period in each climate.
        factual, warming, counterfactual : optional
            As for `~xeea.accessor.Accessor.synthesize`. Without the last two, only the factual
            climate is drawn.
        confidence : float
            The level of the bands.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> fit = observations_fit.sel(product="product 1")
        >>> ax = fit.eea.plot.return_levels(event=2024, warming=1.3)
        """
        changes = {"warming": warming, "counterfactual": counterfactual}
        confidence = check_fraction("confidence", confidence, 0.95)
        return draw_return_levels(
            self._data, source, event, threshold, factual, changes, confidence, ax
        )

    def trend(
        self,
        *,
        source: str | None = None,
        x: str | None = None,
        event: int | None = None,
        return_periods: float | Sequence[float] = (10, 100),
        loess: bool = True,
        confidence: float = 0.95,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw a fit's data with its median and some return levels.

        Parameters
        ----------
        source : str, optional
            The product or model, if the fit has several.
        x : str, optional
            A covariate (others are held at their means) or ``"year"``. By default the first.
        event : int, optional
            A year to mark.
        return_periods : sequence of float
            The levels to draw.
        loess : bool
            Whether to add a local regression, which shows a trend that the link cannot follow.
        confidence : float
            The level of the band.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = observations_fit.eea.plot.trend(source="product 1", x="year")
        """
        return draw_trend(
            self._data,
            source,
            x,
            event,
            return_periods,
            loess,
            check_fraction("confidence", confidence, 0.95),
            ax,
        )

    def qq(
        self, *, source: str | None = None, confidence: float = 0.95, ax: Axes | None = None
    ) -> Axes:
        """Draw the data's quantiles against a fit's, both in the last year fitted.

        Parameters
        ----------
        source : str, optional
            The product or model, if the fit has several.
        confidence : float
            The level of the band, which takes the parameters as known; for a test see
            `~xeea.accessor.Accessor.diagnose`.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = observations_fit.eea.plot.qq(source="product 1")
        """
        return draw_qq(self._data, source, check_fraction("confidence", confidence, 0.95), ax)

    def scores(self) -> Any:
        """Draw each method's coverage and interval score, from ``cross_validate``.

        Returns
        -------
        array of matplotlib.axes.Axes

        Examples
        --------
        >>> test = model_fit.eea.cross_validate(return_period=20, warming=1.2, methods="ppar")
        >>> axes = test.eea.plot.scores()
        """
        return draw_scores(self._data)

    def counts(self) -> Any:
        """Draw how often rare years came over how often promised, from ``cross_validate``.

        A triangle at the bottom marks a level that no year passed.

        Returns
        -------
        array of matplotlib.axes.Axes

        Examples
        --------
        >>> test = model_fit.eea.cross_validate(return_period=20, warming=1.2, methods="ppar")
        >>> axes = test.eea.plot.counts()
        """
        return draw_counts(self._data)

    def seasonal_cycles(self) -> Any:
        """Draw each model's seasonal cycle beside the observed one, from `xeea.evaluate_climate`.

        Returns
        -------
        array of matplotlib.axes.Axes

        Examples
        --------
        >>> time = xr.date_range("1991", periods=24, freq="MS")
        >>> observed = xr.DataArray(np.cos(np.arange(24) * np.pi / 6), {"time": time})
        >>> scores = xeea.evaluate_climate({"warm": observed + 3}, observed)
        >>> axes = scores.eea.plot.seasonal_cycles()
        """
        return draw_seasonal_cycles(self._data)

    def spatial_patterns(self, *, coastlines: bool | None = None) -> Any:
        """Map the observed pattern and each model's, from `xeea.evaluate_climate`.

        Parameters
        ----------
        coastlines : bool, optional
            As for `map`.

        Returns
        -------
        array of matplotlib.axes.Axes

        Examples
        --------
        >>> time = xr.date_range("1991", periods=12, freq="MS")
        >>> grid = {"time": time, "lat": [0, 1], "lon": [0, 1]}
        >>> observed = xr.DataArray(np.arange(48.0).reshape(12, 2, 2), grid)
        >>> scores = xeea.evaluate_climate({"warm": observed + 3}, observed)
        >>> axes = scores.eea.plot.spatial_patterns()
        """
        return draw_spatial_patterns(self._data, coastlines)
