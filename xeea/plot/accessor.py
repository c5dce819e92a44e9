"""``.eea.plot``: the signatures and their documentation."""

from collections.abc import Sequence
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from xeea.analysis.inputs.request import Climate
from xeea.errors import check_fraction
from xeea.plot.curve import draw_curve
from xeea.plot.forest import Others, draw_forest
from xeea.plot.maps import draw_map
from xeea.plot.qq import draw_qq
from xeea.plot.return_levels import draw_return_levels
from xeea.plot.scores import draw_scores
from xeea.plot.trend import draw_trend


class Plot:
    """Figures of a result (`map`, `forest`, `curve`) or a fit (`return_levels`, `trend`, `qq`)."""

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
        ax: Any = None,
    ) -> Any:
        """Map a measure on a grid, over regions or at stations.

        Infinite, undefined and missing places each have a colour of their own. Dots on the
        synthesis mark where observations and models disagree (p < 0.05).

        Parameters
        ----------
        measure : str
            The variable to draw.
        source : str, optional
            By default the synthesis, or the only source.
        stat : {"estimate", "lower", "upper"}
            Which to draw.
        panels : {"stat", "source"}, optional
            Draw the lower bound, estimate and upper bound; or observations, models and synthesis.
        hatch : bool or "fdr"
            Hatch where the interval includes no change, or with ``"fdr"`` where
            `~xeea.accessor.Accessor.significant` is False.
        coastlines : bool, optional
            By default they are drawn if cartopy has them on disk. True lets it download them.
        limit : float, optional
            The top of the colour scale.
        cmap : str or matplotlib.colors.Colormap, optional
            In place of the default.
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
            self._data, measure, source, stat, panels, hatch, coastlines, limit, cmap, ax
        )

    def forest(
        self,
        measure: str = "probability_ratio",
        *,
        others: Others | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw every source's estimate and interval for one cell or region.

        A filled arrow is an infinite bound, and an open one a bound beyond the axis.

        Parameters
        ----------
        measure : str
            The variable to draw.
        others : xarray.Dataset, or list or dict of them, optional
            Results of other methods, whose synthesis rows are drawn beside these.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> hpar, wwa = (
        ...     observations_fit.eea.synthesize(model_fit, event=2024, warming=1.3, method=method)
        ...     for method in ("hpar", "wwa")
        ... )
        >>> ax = hpar.eea.plot.forest(others=[wwa])
        """
        return draw_forest(self._data, measure, others, ax)

    def curve(
        self,
        measure: str = "probability_ratio",
        *,
        source: str | Sequence[str] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw a measure against the counterfactual climate, threshold or return period.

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
        >>> curve = observations_fit.eea.synthesize(model_fit, event=2024, warming=[0.5, 1, 1.5])
        >>> curve.eea.plot.curve().get_xlabel()
        'Counterfactual GMST'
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
            A year or a value to mark.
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
        confidence: float = 0.95,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw a fit's data with its median and its 10-year and 100-year levels.

        Parameters
        ----------
        source : str, optional
            The product or model, if the fit has several.
        x : str, optional
            A covariate (others are held at their means) or ``"year"``. By default the first.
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
        return draw_trend(self._data, source, x, check_fraction("confidence", confidence, 0.95), ax)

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
