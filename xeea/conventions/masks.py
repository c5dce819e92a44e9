"""The one step that turns stored numbers into values, with NaN for all that is missing."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import dask.array
import numpy as np
import xarray as xr

from xeea.conventions.kinds import Attrs, Kind
from xeea.errors import warn
from xeea.execution.layers import ARCHIVE

FILL_EXAMPLES = "infinite or fill values (such as 1e20 or -999.9)"
_SENTINELS = (-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0)
_SENTINELS += (-32767.0, -32768.0)  # type: ignore[assignment]
_ABOVE_SENTINELS, _LARGE = -98.9, 1e19
# Fill values in some archives, but real pressures, heights or discharges in others.
_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 32767, 65535)
_DECLARING = ("_FillValue", "missing_value", "fill_value", "nodata", "nodatavals")
_PACKING = ("scale_factor", "add_offset", "_Unsigned")
_VALID = ("valid_range", "valid_min", "valid_max")
_ANY = (-np.inf, np.inf)
_MOST_FLAGS = 5  # distinct values outside a valid range; more look like weather


def is_fill(values: np.ndarray) -> np.ndarray:
    """True for infinities, sizes from 1e19, and -99.9, -999 and their kin in either precision."""
    found = np.asarray((values <= _ABOVE_SENTINELS) | (values >= _LARGE))
    few = values[found]
    found[found] = (abs(few) >= _LARGE) | _among(few, _SENTINELS)
    return found


def _among(values: Any, codes: Iterable[float]) -> np.ndarray:
    found = np.zeros(np.shape(values), bool)
    for code in codes:
        found |= abs(values - code) <= 1e-7 * abs(code)
    return found


def _extent(values: np.ndarray) -> tuple[float, float]:
    """NaN if there is no value. Two passes and no copy, which is all that most data need."""
    low, high = (way.reduce(values, axis=None, initial=np.nan) for way in (np.fmin, np.fmax))
    return low, high


def without_fill(values: np.ndarray) -> np.ndarray:
    """As floats without the sentinels, silently; no copy if they are that already."""
    values = values.astype(Mask().dtype(values.dtype), copy=False)
    low, high = _extent(values)
    return (
        np.where(is_fill(values), np.nan, values)
        if low <= _ABOVE_SENTINELS or high >= _LARGE
        else values
    )


def unmasked(attrs: Attrs) -> dict[Any, Any]:
    """The attributes that still hold after the mask."""
    return {k: v for k, v in attrs.items() if k not in (*_DECLARING, *_PACKING, *_VALID)}


def _numbers(attrs: Attrs, *names: str) -> np.ndarray:
    found = [np.ravel(attrs[name]) for name in names if name in attrs]
    found = [v for v in found if v.size and v[0] not in (None, "")]
    try:
        return np.concatenate(
            [v if v.dtype.kind in "fiu" else np.array(" ".join(v).split(), float) for v in found]
            or [np.zeros(0)]
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"The attribute {names[0]!r} must hold numbers ({error}).") from error


class Mask(NamedTuple):
    what: str = "The data"
    unsigned: bool = False
    missing: tuple[float, ...] = ()  # as stored
    packing: tuple[float, float] = (1.0, 0.0)  # the factor and offset that are still to apply
    valid: tuple[float, float] = _ANY  # this and what follows, as unpacked
    written: tuple[float, float] = _ANY  # short of netCDF's default fill
    sentinels: bool = True
    possible: tuple[float, float] = _ANY
    doubtful: tuple[float, ...] = _NINES
    slack: float = 0.0  # about each missing code, where xarray has unpacked it

    @classmethod
    def of(cls, variable: xr.Variable, what: str, raw: bool = False) -> "Mask":
        """xarray may have unpacked it, as its encoding tells, unless it will be read ``raw``."""
        said = variable.encoding | variable.attrs
        pending = said if raw else variable.attrs
        is_packed = bool(said.keys() & _PACKING)
        is_stored = pending.keys() & _PACKING or not (is_packed or variable.dtype.kind == "f")
        stored = np.dtype(variable.dtype if is_stored and not raw else said.get("dtype", "f8"))
        factor, offset = (
            float([*_numbers(said, name), default][0])
            for name, default in (("scale_factor", 1), ("add_offset", 0))
        )
        ends = [*_numbers(said, "valid_range")][:2]
        low, high = (
            [*_numbers(said, name), *ends[at : at + 1], _ANY[at]][0]
            for at, name in enumerate(_VALID[1:])
        )
        unsigned = stored.kind == "i" and (
            str(said.get("_Unsigned")).lower() == "true"
            or (stored == "i1" and low >= 0 and 127 < high <= 255)
        )
        wrap = 2.0 ** (8 * stored.itemsize) * unsigned
        margin = 0.5 * (stored.kind in "iu")

        def unpacked(low: float, high: float) -> tuple[float, float]:
            first, last = sorted(factor * float(x) + offset for x in (low - margin, high + margin))
            return first, last

        # CF has the range in the stored type. Files that have it unpacked show so by its type.
        if margin and _numbers(said, *_VALID).dtype.kind == "f":
            valid = low - margin * abs(factor) * is_packed, high + margin * abs(factor) * is_packed
        else:
            valid = unpacked(*(float(x) + wrap * (x < 0) for x in (low, high)))
        written = _ANY
        if margin and stored.itemsize > 1 and not unsigned and "_FillValue" not in said:
            limits = np.iinfo(stored)
            ends = [limits.min + 2.0, np.inf] if limits.min else [-np.inf, limits.max - 1.0]
            written = unpacked(*ends)
        codes = [float(c) for name in _DECLARING for c in _numbers(pending, name) if c == c]
        codes, slack = [code + wrap * (code < 0) for code in codes], 0.0
        if unsigned and not is_stored:  # xarray looks for these with their sign, in vain
            codes += [factor * (code % wrap) + offset for code in _numbers(said, "missing_value")]
            slack = abs(factor) / 2
        return cls(
            what,
            unsigned and bool(is_stored or raw),
            tuple(sorted(set(codes))),
            (factor, offset) if pending.keys() & _PACKING else (1.0, 0.0),
            (float(valid[0]), float(valid[1])),
            written,
            possible=Kind.of(variable.attrs).possible,
            doubtful=_NINES + tuple(factor * code + offset for code in (-9999, 9999) * is_packed),
            slack=slack,
        )

    @property
    def is_declared(self) -> bool:
        """Whether there is more to do than for data that say nothing."""
        return self[1:6] != Mask()[1:6]

    def dtype(self, given: np.dtype) -> np.dtype:
        is_single = (given.kind, given.itemsize, self.packing) == ("f", 4, (1.0, 0.0))
        return np.dtype(np.float32 if is_single else np.float64)

    def __call__(self, given: np.ndarray, in_place: bool = False, axis: int = 0) -> np.ndarray:
        """No copy is made if nothing changes. ``axis`` is that of time."""
        values = np.asarray(given)
        values = values.view(values.dtype.str.replace("i", "u")) if self.unsigned else values
        values = values.astype(Mask().dtype(values.dtype), copy=False)
        low, high = _extent(values)

        def blank(where: np.ndarray) -> None:
            nonlocal values, low, high
            if not in_place and np.may_share_memory(values, given):
                values = values.copy("K")
            np.copyto(values, np.nan, where=where)
            low, high = _extent(values)

        with np.errstate(over="ignore"):
            codes = np.array(self.missing).astype(values.dtype)
        for code in codes:
            if low - self.slack <= code <= high + self.slack:
                blank(abs(values - code) < self.slack if self.slack else values == code)
        if self.packing != (1.0, 0.0):
            values = np.asarray(values.astype(np.float64) * self.packing[0] + self.packing[1])
            low, high = _extent(values)
        if low < self.valid[0] or high > self.valid[1]:
            outside = (values < self.valid[0]) | (values > self.valid[1])
            if len(np.unique(values[outside][:10_000])) > _MOST_FLAGS:
                warn(
                    f"{self.what} has many values outside its valid range ({self.valid[0]:g} to "
                    f"{self.valid[1]:g}), which count as missing. If arithmetic has left that "
                    "range behind, delete the attributes valid_range, valid_min and valid_max."
                )
            blank(outside)
        unwritten = low < self.written[0] or high > self.written[1]
        if unwritten or (self.sentinels and (low <= _ABOVE_SENTINELS or high >= _LARGE)):
            fill = is_fill(values) & self.sentinels
            fill |= unwritten and (values < self.written[0]) | (values > self.written[1])
            if fill.any():
                warn(f"{self.what} holds {FILL_EXAMPLES}. They were treated as missing.")
                blank(fill)
        ends = np.array([low, high])
        for end in ends[self._suspect(ends, ends[::-1])] if self.sentinels and values.ndim else ():
            at: list[Any] = list(np.unravel_index((values == end).argmax(), values.shape))
            at[axis] = slice(None)
            self.doubt(values[*at] if values.shape[axis] > 10 else values)
        return values

    def _suspect(self, ends: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Whether one end of a series may be no data. If both are impossible, the units are."""
        inside = [(self.possible[0] <= x) & (x <= self.possible[1]) for x in (ends, others)]
        return _among(ends, self.doubtful) | (~inside[0] & inside[1])

    def doubt(self, series: np.ndarray) -> bool:
        """Warn of values that only their neighbours show to be no data. They are kept."""
        own = series[~np.isnan(series)]
        stray, coded = (
            (own < self.possible[0]) | (own > self.possible[1]),
            _among(own, self.doubtful),
        )
        if (rest := own[~coded]).size:
            stray |= coded & (np.maximum(own - rest.max(), rest.min() - own) > 2 * np.ptp(rest))
        if found := 0 < 2 * stray.sum() < own.size:
            warn(
                f"{self.what} holds values such as {own[stray][0]:g} that are impossible in its "
                "units or look like fill values. They were used; if they are no data, say so with "
                ".eea.declare(missing=...)."
            )
        return bool(found)

    def doubt_each(self, names: Sequence[str], values: Sequence[np.ndarray]) -> None:
        """Every cell of each source's (cell, run, year)."""
        for name, samples in zip(names, values, strict=True):
            low, high = (way.reduce(samples, axis=(1, 2)) for way in (np.fmin, np.fmax))
            suspects = samples[self._suspect(low, high) | self._suspect(high, low)]
            any(map(self._replace(what=name or self.what).doubt, suspects))

    def applied(self, variable: xr.Variable, axis: int = 0, after: Any = None) -> xr.Variable:
        """Lazy if it is. ``after`` is a lazy check that must pass first."""
        values = variable.data
        if variable.dtype.kind not in "fiub":
            return variable
        if variable.chunks is None:
            values = self(values, axis=axis)
        elif self.is_declared or after is not None or self._has_work(values.name):
            meta = np.empty((0,) * variable.ndim, self.dtype(variable.dtype))
            values = dask.array.map_blocks(_mask, values, after, mask=self, axis=axis, meta=meta)
        return xr.Variable(variable.dims, values, unmasked(variable.attrs))

    def _has_work(self, name: str) -> bool:
        """An archive masks as it reads."""
        return self.sentinels and not name.startswith(ARCHIVE)


def _mask(values: np.ndarray, _: Any, mask: Mask, axis: int) -> np.ndarray:
    return mask(values, axis=axis)
