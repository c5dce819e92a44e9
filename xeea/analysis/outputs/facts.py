"""All that can be said of a row of a result. `words` says it, and reads nothing else."""

import itertools
import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xeea.analysis.outputs.climates import Covariate, climates_of, covariates_of, other_climate
from xeea.analysis.storage import checksum, layout
from xeea.analysis.storage.layout import BASELINE, CLIMATE, STATS, WORLD, WORLDS
from xeea.conventions.description import ASSUMED
from xeea.conventions.roles import labels, text_of
from xeea.conventions.units import for_reading
from xeea.stats.methods import METHODS
from xeea.stats.methods.method import Method

Interval = tuple[float, float, float]
_BATCH = 20_000  # rows, so that a large map is never all Python's numbers


def _single(result: xr.Dataset, name: str, coord: str = "") -> Any:
    """None if it was not asked, or varies."""
    own = result.coords.get(coord or name)
    value = own.item() if own is not None and own.size == 1 else result.attrs.get(name)
    return None if isinstance(value, str) else value


class Question(NamedTuple):
    """What varies over a result is None, or empty."""

    quantity: str
    units: str
    tail: str
    event: int | None
    threshold: float | None
    return_period: float | None
    takes_a_value: bool
    today: str
    today_is_last_year: bool  # of those fitted, for want of any other
    climate: str  # its name
    is_future: bool
    baseline: str
    other: str = ""  # such as '1.3 °C cooler'
    by_warming: bool = False  # whether all that differs is warming in the usual direction

    @classmethod
    def of(cls, result: xr.Dataset) -> "Question":
        """Its climates must be in memory."""
        attrs, coords = result.attrs, result.coords
        spans, names = (
            set(labels(result, name)) if name in coords else set() for name in (BASELINE, CLIMATE)
        )
        by_value = any(name.startswith("factual") and name != "factual_year" for name in attrs)
        future = (
            coords["is_future"].all() if "is_future" in coords else checksum.is_projection(attrs)
        )
        return cls(
            str(attrs.get("long_name", "value")),
            for_reading(str(attrs.get("units", ""))),
            str(attrs.get("tail")),
            _single(result, "event"),
            _single(result, "threshold"),
            _single(result, "return_period", "event_return_period"),
            "event" in attrs or "threshold" in attrs,
            "today" if by_value else str(attrs.get("factual_year", attrs.get("event", "today"))),
            not (by_value or "factual_year" in attrs or "event" in attrs),
            names.pop() if len(names) == 1 else "",
            bool(future),
            spans.pop() if len(spans) == 1 else "",
        ).between(covariates_of(result), *climates_of(result))

    def between(self, covariates: list[Covariate], today: Any, other: Any) -> "Question":
        """For these values of the covariates, (covariate, ...)."""
        changes = np.nan_to_num(other - today)
        warms = bool((changes[0] > 0 if self.is_future else changes[0] < 0).any())
        warms &= covariates[0].is_warming and not changes[1:].any()
        return self._replace(other=other_climate(covariates, today, other), by_warming=warms)


class Pooling(NamedTuple):
    kind: str
    distance: str

    @classmethod
    def of(cls, attrs: Mapping[Any, Any], prefix: str) -> "Pooling":
        return cls(*(attrs.get(prefix + name, "") for name in (layout.POOLING, "pooling_distance")))


class Setting(NamedTuple):
    """What all rows share."""

    method: Method | None
    bias_correction: bool
    confidence: float
    n_boot: int
    change_units: str
    trend: str  # the covariate's title, if there are several
    observed_pooling: Pooling
    modelled_pooling: Pooling
    assumed: tuple[str, ...]

    @classmethod
    def of(cls, result: xr.Dataset) -> "Setting":
        attrs, (first, *others) = result.attrs, covariates_of(result)
        own, stated = Pooling.of(attrs, ""), [attrs[n] for n in attrs if n.endswith(ASSUMED)]
        return cls(
            METHODS.get(attrs.get("method", "")),
            bool(attrs.get("bias_correction")),
            float(attrs["confidence"]),
            int(attrs["n_boot"]),
            for_reading(change_of(result).attrs.get("units", "")),
            first.title * bool(others),
            own,
            Pooling.of(attrs, "model_fit_") if "model_fit_link" in attrs else own,
            (*dict.fromkeys("\n".join(stated).splitlines()),),
        )


class Facts(NamedTuple):
    """A number that the result does not have is NaN."""

    setting: Setting
    question: Question
    role: str
    ratio: Interval
    change: Interval
    period: Interval
    departure: Interval
    expected: tuple[float, float]  # probabilities, today and in the other climate
    ruled_out: tuple[float, float]
    status: int
    event_level: float
    n_samples: int
    first_year: float
    last_year: float
    n_products: float
    n_models: float
    n_undefined: float
    agreement_p_value: float
    variability_agreement_p_value: float
    extrapolated: float

    @property
    def follows_the_line(self) -> bool:
        """Whether it has no baseline of its own, though the study has."""
        unknown = self.role == "model" and math.isnan(self.departure[0])
        return bool(self.question.baseline) and (
            unknown or self.role in ("product", "observations")
        )

    @property
    def has_models(self) -> bool:
        return self.role in ("model", "models") or (self.role == "synthesis" and self.n_models > 0)

    @property
    def has_observations(self) -> bool:
        """Older results do not count their products, and so read as having some."""
        return self.role not in ("model", "models") and self.n_products != 0


def change_of(result: xr.Dataset) -> xr.DataArray:
    return result.get("relative_intensity_change", result.intensity_change)


def facts_of(result: xr.Dataset, dims: Sequence[Hashable] | None = None) -> Iterator[Facts]:
    """Of a result in memory, row by row in the order of ``dims``, which are its status's."""
    sizes = {dim: result.sizes[dim] for dim in (result.status.dims if dims is None else dims)}

    def flat(array: xr.DataArray | None, **along: list[str]) -> np.ndarray:
        """(row), or with one keyword (row, its labels)."""
        inner = {dim: len(wanted) for dim, wanted in along.items()}
        if array is None or not set(along) <= set(array.dims):
            return np.broadcast_to(np.nan, (math.prod(sizes.values()), *inner.values()))
        array = array.reindex(along) if along else array
        return array.variable.set_dims({**sizes, **inner}).values.reshape(-1, *inner.values())

    scenarios, covariates = layout.scenario_dims(result), covariates_of(result)
    shape, names = [result.sizes[dim] for dim in scenarios], [c.name for c in covariates]
    climates = result[["factual_covariate", "counterfactual_covariate"]]
    questions = [
        Question.of(climates.isel(dict(zip(scenarios, at, strict=True)), missing_dims="ignore"))
        for at in np.ndindex(*shape)
    ]

    @cache
    def asked(number: float, *values: float) -> Question:
        return questions[int(number)].between(covariates, *np.reshape(values, (2, -1)))

    numbers = xr.DataArray(np.arange(len(questions)).reshape(shape), dims=scenarios)
    keys = np.column_stack([flat(numbers), *(flat(c, covariate=names) for c in climates.values())])
    measures = result.probability_ratio, change_of(result), result.return_period
    columns = [
        flat(result.role.copy(data=np.vectorize(text_of, [object])(result.role.values))),
        *(flat(array, stat=STATS) for array in (*measures, result.get("departure"))),
        *(
            flat(result.get(n), **{WORLD: WORLDS})
            for n in ("expected_probability", "share_ruled_out")
        ),
        *(flat(result.get(name)) for name in Facts._fields[Facts._fields.index("status") :]),
    ]
    setting = itertools.repeat(Setting.of(result))
    for start in range(0, len(keys), _BATCH):
        own, *parts = (column[start : start + _BATCH].tolist() for column in (keys, *columns))
        yield from map(Facts, setting, itertools.starmap(asked, own), *parts)
