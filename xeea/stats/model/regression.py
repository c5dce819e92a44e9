"""A distribution, a link and a tail: what a parameter vector means.

Arrays of parameters have them along the first axis, in the order shape (GEV only), location,
scale, and the link's trends; so have arrays of covariates.
"""

from dataclasses import dataclass

import numpy as np

from xeea.stats.kernels.workspace import Problem
from xeea.stats.model.distributions import DEFAULT_DISTRIBUTION, DISTRIBUTIONS, Distribution
from xeea.stats.model.links import DEFAULT_LINK, LINKS, SHIFT, Link


@dataclass(frozen=True)
class Regression:
    """The paper's H and f (its Section 2), with the choices of how to estimate them."""

    distribution: str = DEFAULT_DISTRIBUTION
    link: str = DEFAULT_LINK
    tail: str = "upper"
    covariates: tuple[str, ...] = ("gmst",)
    estimator: str = "mle"
    shape_bounds: tuple[float, float] = (-0.9, 0.9)
    shape_penalty: float | None = None

    @property
    def family(self) -> Distribution:
        return DISTRIBUTIONS[self.distribution]

    @property
    def has_shape(self) -> bool:
        return self.family.has_shape

    @property
    def on_logs(self) -> bool:
        return self.family.on_logs

    @property
    def fitted_link(self) -> Link:
        """The link as it acts on the fitted values: on logs, a factor is a shift."""
        link = LINKS[self.link]
        return SHIFT if link.proportional and self.on_logs else link

    @property
    def scales(self) -> bool:
        return self.fitted_link.proportional

    @property
    def is_relative(self) -> bool:
        """Whether the data are positive and changes are factors."""
        return self.scales or self.on_logs

    @property
    def sign(self) -> float:
        return 1.0 if self.tail == "upper" else -1.0

    @property
    def location(self) -> int:
        return int(self.has_shape)

    @property
    def scale(self) -> int:
        return self.location + 1

    @property
    def trends(self) -> slice:
        return slice(self.scale + 1, self.scale + 1 + len(self.covariates))

    @property
    def scale_trends(self) -> slice:
        return slice(self.trends.stop, None)

    @property
    def parameters(self) -> list[str]:
        names = ["shape"] * self.has_shape + ["location", "scale"]
        kinds = self.fitted_link.trend_kinds
        return names + [f"{kind}_{name}" for kind in kinds for name in self.covariates]

    @property
    def mirror(self) -> np.ndarray:
        """-1 for parameters that change sign with the data, as their random errors must too."""
        signs = np.ones(len(self.parameters))
        signs[self.location] = signs[self.trends] = self.sign
        return signs

    @property
    def problem(self) -> Problem:
        n_params = len(self.parameters)
        penalised = self.has_shape and self.shape_penalty is not None
        return Problem(
            self.family.density,
            self.has_shape,
            self.fitted_link.code,
            len(self.covariates),
            len(self.covariates) * self.fitted_link.additive,
            n_params - self.has_shape,
            n_params,
            self.sign,
            self.estimator == "pwm",
            float(self.shape_bounds[0]),
            float(self.shape_bounds[1]),
            float(self.shape_penalty or 0) ** -2 if penalised else 0.0,
        )

    def shape_of(self, params: np.ndarray) -> np.ndarray:
        return params[0] if self.has_shape else np.zeros(params.shape[1:])

    def to_fitted(self, values: np.ndarray) -> np.ndarray:
        """Data as location and scale describe them."""
        return np.log(np.maximum(values, 0.0)) if self.on_logs else values

    def from_fitted(self, values: np.ndarray) -> np.ndarray:
        return np.exp(values) if self.on_logs else values

    def location_and_scale(
        self, params: np.ndarray, covariates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The link function."""
        k = len(self.covariates)
        starts = range(self.trends.start, len(params), k)
        changes = (_inner(params[start : start + k], covariates) for start in starts)
        return self.fitted_link.apply(params[self.location], params[self.scale], *changes)

    def move_origin(self, params: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """The same distributions, with covariates counted from ``origin``."""
        moved = np.array(params, order="C")
        moved[self.location], moved[self.scale] = self.location_and_scale(params, origin)
        return moved

    def to_additive(self, params: np.ndarray) -> np.ndarray:
        """Unbounded parameters, of which a source's offset or factor only adds to the location.

        They are the log of the scale; under the scale link, of the location and scale / location.
        """
        additive = np.array(params)
        additive[self.scale] = np.log(params[self.scale])
        if self.scales:
            additive[self.location] = np.log(params[self.location])
            additive[self.scale] -= additive[self.location]
        return additive

    def from_additive(self, additive: np.ndarray) -> np.ndarray:
        params = np.array(additive)
        params[self.scale] = np.exp(additive[self.scale])
        if self.scales:
            params[self.location] = np.exp(additive[self.location])
            params[self.scale] *= params[self.location]
        return params

    def displaced(self, params: np.ndarray, by: np.ndarray) -> np.ndarray:
        """With ``by`` added to the location of `to_additive`."""
        moved = np.array(params)
        if self.scales:
            moved[self.location : self.scale + 1] *= np.exp(by)
        else:
            moved[self.location] += by
        return moved

    def reduced(self, params: np.ndarray, covariates: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Standardised values, larger towards the tail studied."""
        location, scale = self.location_and_scale(params, covariates)
        return self.sign * (self.to_fitted(values) - location) / scale

    def log_exceedance(
        self, params: np.ndarray, covariates: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        """The log probability of a year at least as extreme as ``values``."""
        reduced = self.reduced(params, covariates, values)
        return self.family.log_survival(reduced, self.shape_of(params))

    def level(
        self, params: np.ndarray, covariates: np.ndarray, log_exceedance: np.ndarray
    ) -> np.ndarray:
        """The inverse of `log_exceedance`."""
        location, scale = self.location_and_scale(params, covariates)
        reduced = self.family.level(log_exceedance, self.shape_of(params))
        return self.from_fitted(location + self.sign * scale * reduced)

    def convert_units(self, params: np.ndarray, factor: float, offset: float) -> np.ndarray:
        """The parameters of ``factor * data + offset``. Relative fits allow no offset."""
        converted = np.array(params)
        if self.on_logs:
            converted[self.location] += np.log(factor)
            return converted
        converted[self.location] = params[self.location] * factor + offset
        converted[self.scale] *= factor
        if self.fitted_link.additive:
            converted[self.trends] *= factor
        return converted


def _inner(trends: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    result = trends[0] * covariates[0]
    for trend, covariate in zip(trends[1:], covariates[1:], strict=True):
        result = result + trend * covariate
    return result
