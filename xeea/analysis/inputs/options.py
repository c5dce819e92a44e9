"""Check the method of a synthesis and its options."""

from typing import Any

from xeea.errors import check_choice, check_flag, check_fraction, check_seed, warn
from xeea.stats.methods import DEFAULT_METHOD, METHODS
from xeea.stats.methods.measure_level import HETEROGENEITY
from xeea.stats.methods.method import Options


def checked_options(method: str | None = None, **given: Any) -> Options:
    options = Options(DEFAULT_METHOD if method is None else method, **given)
    check_choice("method", options.method, METHODS)
    check_choice("interval", options.interval, ("percentile", "basic"))
    check_choice("heterogeneity", options.heterogeneity, HETEROGENEITY)
    for name, kept in METHODS[options.method].fixed_options.items():
        if (value := getattr(options, name)) != kept:
            others = [repr(key) for key, one in METHODS.items() if name not in one.fixed_options]
            raise ValueError(
                f"{name}={value!r} means nothing to method={options.method!r}. Leave it out; it "
                f"needs method={' or '.join(others)}."
            )
    if METHODS[options.method].shifts_replicates and options.interval == "basic":
        warn(
            f"interval='basic' reverses the shift by which method={options.method!r} corrects the "
            "models' bias, and so doubles it. Use interval='percentile'."
        )
    return Options(
        options.method,
        check_flag("bias_correction", options.bias_correction),
        check_fraction("confidence", options.confidence, 0.95),
        options.interval,
        check_seed(options.seed),
        options.heterogeneity,
        check_flag("weighted", options.weighted),
    )
