"""The exact area that each region shares with each cell."""

import numpy as np
import shapely
from scipy import sparse

from xeea.prepare.space.areas import equal_area


def _flattened(outline: shapely.Geometry) -> shapely.Geometry:
    # Edges are straight in degrees, so they bend where areas are true.
    return shapely.transform(shapely.segmentize(outline, 0.25), equal_area)


def whole_areas(outlines: np.ndarray) -> np.ndarray:
    return np.array([shapely.make_valid(_flattened(outline)).area for outline in outlines])


def with_points(outlines: np.ndarray, lat: np.ndarray, lon: np.ndarray) -> sparse.csr_array:
    """(region, point): 1 for those inside or on the edge."""
    turns = lon % 360 + np.array([[-360.0], [0.0], [360.0]])
    inside = [shapely.intersects_xy(outline, turns, lat).any(axis=0) for outline in outlines]
    return sparse.csr_array(np.array(inside), dtype=float)


def with_any_cells(outlines: np.ndarray, corners: np.ndarray) -> sparse.csr_array:
    """(region, cell)."""
    corners = equal_area(corners.reshape(-1, 4, 2))
    cells = shapely.make_valid(shapely.polygons(np.nan_to_num(corners)))
    tree = shapely.STRtree(cells)
    rows, columns, areas = [], [], []
    for number, outline in enumerate(outlines):
        flat = _flattened(outline)
        for turn in -720.0, -360.0, 0.0, 360.0, 720.0:
            shifted = shapely.make_valid(shapely.transform(flat, np.array([turn, 0.0]).__add__))
            shapely.prepare(shifted)
            touched = tree.query(shifted, predicate="intersects")
            pieces = cells[touched]
            cut = ~shapely.contains(shifted, pieces)
            pieces[cut] = shapely.intersection(pieces[cut], shifted)
            rows.append(np.full(len(touched), number))
            columns.append(touched)
            areas.append(shapely.area(pieces))
    where = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(areas), where), shape=(len(outlines), len(cells)))


def _segments(outline: shapely.Geometry) -> np.ndarray:
    """(start or end, segment, x or y), with the region on their left."""
    parts = shapely.get_parts(shapely.get_parts(_flattened(outline)))
    polygons = [shapely.geometry.polygon.orient(p) for p in parts if p.geom_type == "Polygon"]
    points, ring = shapely.get_coordinates(
        shapely.get_rings(polygons or [shapely.Polygon()]), return_index=True
    )
    return np.stack([points[:-1], points[1:]])[:, ring[:-1] == ring[1:]]


def _under_boundary(segments: np.ndarray, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    """Areas (row, column) between ascending edges, by Green's theorem."""
    start, end = segments
    owners, fractions = [np.arange(len(start))] * 2, [np.zeros(len(start)), np.ones(len(start))]
    for axis, edges in enumerate((xs, ys)):  # cut the segments wherever they cross an edge
        first, last = np.sort(np.searchsorted(edges, segments[..., axis]), axis=0)
        owner = np.repeat(owners[0], last - first)
        crossed = edges[
            np.arange(len(owner)) - np.repeat(np.cumsum(last - first) - last, last - first)
        ]
        owners.append(owner)
        fractions.append((crossed - start[owner, axis]) / (end - start)[owner, axis])
    owner, fraction = np.concatenate(owners), np.concatenate(fractions)
    order = np.lexsort([fraction, owner])
    owner, fraction = owner[order], fraction[order]
    points = start[owner] + fraction[:, None] * (end - start)[owner]
    same = owner[1:] == owner[:-1]
    (x, y), rise = ((points[1:] + points[:-1]) / 2)[same].T, np.diff(points[:, 1])[same]
    row, column = np.searchsorted(ys, y) - 1, np.searchsorted(xs, x) - 1
    inside = (row >= 0) & (row < len(ys) - 1) & (column >= 0)
    where = row[inside], column[inside]
    rises, own = np.zeros((2, len(ys) - 1, len(xs)))
    np.add.at(rises, where, rise[inside])
    np.add.at(own, where, rise[inside] * (x[inside] - xs[where[1]]))
    further_east = np.cumsum(rises[:, :0:-1], axis=1)[:, ::-1]
    return own[:, :-1] + np.where(abs(further_east) > 1e-14, further_east, 0.0) * np.diff(xs)


def with_rectilinear_cells(outlines: np.ndarray, corners: np.ndarray) -> sparse.csr_array:
    """As `with_any_cells`, twenty times sooner."""
    corners = equal_area(corners)
    xs, ys = np.unique(corners[0, :, :2, 0]), np.unique(corners[:, 0, 1:3, 1])
    row = np.minimum(np.searchsorted(ys, corners[:, 0, 1:3, 1].min(axis=1)), len(ys) - 2)
    column = np.searchsorted(xs, corners[0, :, 0, 0])
    rows = []
    for outline in outlines:
        segments, areas = _segments(outline), np.zeros((len(ys) - 1, len(xs) - 1))
        for turn in (-720.0, -360.0, 0.0, 360.0, 720.0) if segments.size else ():
            if segments[..., 0].min() + turn < xs[-1] and segments[..., 0].max() + turn > xs[0]:
                areas += _under_boundary(segments + np.array([turn, 0.0]), xs, ys)
        rows.append(sparse.csr_array(areas[np.ix_(row, column)].reshape(1, -1)))
    return sparse.vstack(rows, format="csr")
