"""The shapes that a map fills: grid cells, regions or stations."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection, PolyCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from xeea.conventions import grids
from xeea.errors import listing
from xeea.plot.coasts import lines_within

# Thin and sparse, so that the colour shows through.
HATCH: dict[str, Any] = {"hatch": "///", "hatch_linewidth": 0.4, "label": "not significant"}
HATCH |= {"facecolor": "none", "edgecolor": "0.25", "linewidth": 0}


def _outline_path(outline: Any) -> Path:
    polygons = [
        p for p in shapely.get_parts(shapely.get_parts(outline)) if p.geom_type == "Polygon"
    ]
    oriented = map(shapely.geometry.polygon.orient, polygons)  # so that holes stay empty
    rings = (
        ring
        for polygon in oriented
        if polygon.area
        for ring in (polygon.exterior, *polygon.interiors)
    )
    return Path.make_compound_path(*(Path(shapely.get_coordinates(r), closed=True) for r in rings))


def _nodes(corners: np.ndarray) -> np.ndarray | None:
    """The corners that neighbours share, if the cells form an unbroken mesh."""
    nodes = np.empty((corners.shape[0] + 1, corners.shape[1] + 1, 2))
    views = nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]
    for corner, view in enumerate(views):
        view[...] = corners[:, :, corner]
    return nodes if all(np.allclose(v, corners[:, :, c]) for c, v in enumerate(views)) else None


class Places:
    """Values are drawn from flat arrays, in the order of ``dims``."""

    dims: tuple[Hashable, ...]

    def __init__(self, data: xr.Dataset, cells: list[Hashable]) -> None:
        self.paths: list[Path] | None = None
        self.corners: np.ndarray | None = None
        self.outlines: np.ndarray | None = None
        if "region_outline" in data.coords:
            outlines = shapely.from_wkt(data.region_outline.values.reshape(-1).astype(object))
            self.dims, self.paths = data.region_outline.dims, [_outline_path(o) for o in outlines]
            inside = [
                shapely.Point(np.nan, np.nan) if o.is_empty else o.point_on_surface()
                for o in outlines
            ]
            self.centres = np.array([(point.x, point.y) for point in inside])
            self.outlines = outlines
            self._boxes = shapely.bounds(outlines).reshape(-1, 2, 2)
        else:
            found = grids.require_lat_lon(data, "A map needs places, but the result")
            lat, lon = (coord.compute() for coord in found)
            if lat.ndim == 2 or (grids.is_rectilinear(lat, lon) and min(lat.size, lon.size) > 1):
                self.dims, self.corners = grids.cell_corners(lat, lon)
                self._boxes = self.corners.reshape(-1, 4, 2)
                self.centres = self.corners.mean(axis=2).reshape(-1, 2)
            else:
                lat, lon = xr.broadcast(lat, lon)
                east = grids.unbroken(lon.values.ravel())
                self.dims = lat.dims
                self.centres = np.column_stack([east, lat.values.ravel()])
                self._boxes = self.centres[:, None]
        if others := [dim for dim in cells if dim not in self.dims and data.sizes[dim] > 1]:
            raise ValueError(f"A map cannot show {listing(others)} as well. Select along it first.")
        self._dot = float(np.clip(12_000 / len(self.centres), 5, 130))  # a station's area
        self.frame_on(np.ones(len(self.centres), bool))

    def frame_on(self, where: np.ndarray) -> None:
        """On those places, if any of them has a position."""
        points = self._boxes[where].reshape(-1, 2)
        if not np.isfinite(points).any():
            points = self._boxes.reshape(-1, 2)
        self.low, self.high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
        if self.paths is None and self.corners is None:
            margin = 0.05 * max(*(self.high - self.low), 10.0)
            self.low, self.high = self.low - margin, self.high + margin

    def position(self, number: int) -> str:
        x, y = self.centres[number].round(3)
        return f"{_degrees(y, 'N', 'S')}, {_degrees(float(grids.wrap(x)), 'E', 'W')}"

    @property
    def aspect(self) -> float:
        """Of the axes, so that shapes are true at the middle latitude."""
        return 1 / max(np.cos(np.radians(self.low[1] + self.high[1]) / 2), 0.3)

    def fill(self, ax: Axes, values: np.ndarray, **colours: Any) -> Any:
        """Colour the places whose value is not NaN."""
        values, options = np.ma.masked_invalid(values), colours | _geographic(ax)
        if self.paths is not None:
            patches = [PathPatch(path) for path in self.paths]
            shapes: Any = PatchCollection(
                patches, array=values, edgecolor="0.3", linewidth=0.4, **options
            )
        elif self.corners is None:
            drawn = ~np.ma.getmaskarray(values)
            x, y = self.centres[drawn].T
            options |= {"s": self._dot, "edgecolor": "0.3", "linewidth": self._dot / 260}
            return ax.scatter(x, y, c=np.asarray(values)[drawn], **options)
        elif (nodes := _nodes(self.corners)) is not None:
            mesh = values.reshape(self.corners.shape[:2])
            return ax.pcolormesh(
                nodes[..., 0], nodes[..., 1], mesh, rasterized=values.size > 10**4, **options
            )
        else:
            quads: Any = self.corners.reshape(-1, 4, 2)
            shapes = PolyCollection(quads, array=values, antialiased=False, linewidth=0, **options)
        return ax.add_collection(shapes)

    def hatch(self, ax: Axes, where: np.ndarray) -> None:
        options: dict[str, Any] = _geographic(ax) | HATCH | {"zorder": 2}
        if self.paths is not None:
            path = Path.make_compound_path(
                *(p for p, on in zip(self.paths, where, strict=True) if on)
            )
        elif self.corners is not None:
            path = Path.make_compound_path_from_polys(self.corners.reshape(-1, 4, 2)[where])
        else:
            x, y = self.centres[where].T
            ax.scatter(x, y, s=self._dot, **options)
            return
        ax.add_artist(PathPatch(path, **options))

    def mark(self, ax: Axes, where: np.ndarray) -> None:
        size = float(np.clip((1000 if self.paths else 6000) / len(self.centres), 0.05, 14))
        options: dict[str, Any] = _geographic(ax) | {
            "color": "black",
            "edgecolor": "white",
            "zorder": 3,
        }
        x, y = self.centres[where].T
        ax.scatter(x, y, s=size, linewidth=size / 25, label="disagreement", **options)

    def outline(self, ax: Axes, shapes: np.ndarray) -> None:
        borders = shapely.get_parts(
            shapely.boundary([p for p in shapely.get_parts(shapes) if p.area])
        )
        lines = [
            shapely.get_coordinates(b) + np.array([turn, 0])
            for b in borders
            for turn in (-360, 0, 360)
        ]
        options: dict[str, Any] = _geographic(ax) | {
            "color": "black",
            "linewidth": 1.4,
            "zorder": 4,
        }
        ax.add_collection(LineCollection(lines, label="outline", **options), autolim=False)

    def frame(self, ax: Axes, coastlines: bool | None) -> None:
        for lines, look in lines_within(self.low, self.high) if coastlines is not False else ():
            drawn = LineCollection(lines, **look, **_geographic(ax), zorder=2.5)
            ax.add_collection(drawn, autolim=False)
        if _geographic(ax):
            return
        ax.set(
            xlim=(self.low[0], self.high[0]), ylim=(max(self.low[1], -90), min(self.high[1], 90))
        )
        ax.set_aspect(self.aspect)
        ax.xaxis.set_major_formatter(lambda x, _: _degrees(float(grids.wrap(x)), "E", "W"))
        ax.yaxis.set_major_formatter(lambda y, _: _degrees(y, "N", "S"))
        wide = self.high[0] - self.low[0] > 120
        ax.locator_params(nbins=6, steps=[1, 3, 6, 10] if wide else [1, 2, 5, 10])
        ax.tick_params(labelsize="small")


def _degrees(value: float, positive: str, negative: str) -> str:
    side = "" if abs(value) in (0, 180) else positive if value > 0 else negative
    return f"{abs(value):g}°{side}"


def _geographic(ax: Axes) -> dict[str, Any]:
    """On cartopy's axes, artists must say that they are in degrees."""
    if not hasattr(ax, "projection"):
        return {}
    from cartopy.crs import PlateCarree

    return {"transform": PlateCarree()}
