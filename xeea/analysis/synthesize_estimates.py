"""Measure-level synthesis of estimates that were made elsewhere."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from xeea.analysis.storage.layout import STATS
from xeea.conventions.roles import check_source_names
from xeea.errors import check_choice, check_flag, check_fraction, listing, warn
from xeea.stats.methods import METHODS, measure_level

Scale = Callable[[np.ndarray], np.ndarray]
# To the scale of the synthesis and back, and the least value allowed.
_SCALES: dict[str, tuple[Scale, Scale, float]] = {
    "ratio": (np.log, np.exp, 0.0),
    "absolute": (np.asarray, np.asarray, -np.inf),
    "percent": (lambda p: np.log1p(p / 100), lambda x: 100 * np.expm1(x), -100.0),
}


def _read(table: pd.DataFrame | None, what: str, measure: str) -> pd.DataFrame:
    if table is None:
        return pd.DataFrame(columns=STATS, dtype=float)
    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"{what} must be a DataFrame or None, not a {type(table).__name__}.")
    if "estimate" not in table.columns:
        table = table.rename(columns={"est": "estimate"})
    if lacking := [name for name in STATS if name not in table.columns]:
        raise ValueError(
            f"{what} lacks the column {listing(lacking)}; it has {listing(table.columns)}. "
            "Name them 'estimate', 'lower' and 'upper'."
        )
    try:
        table = table[STATS].astype(float)
    except ValueError as error:
        raise ValueError(f"{what} must hold numbers only: {error}.") from error
    least = _SCALES[measure][2]
    if wrong := list(table.index[(table < least).any(axis=1)]):
        raise ValueError(
            f"In {what}, {listing(wrong)} goes below {least:g}, which measure={measure!r} cannot. "
            "For differences or logarithms pass measure='absolute'."
        )
    if wrong := list(table.index[table.lower > table.upper]):
        raise ValueError(f"In {what}, {listing(wrong)} has lower above upper. Check the columns.")
    if incomplete := list(table.index[table.isna().any(axis=1)]):
        warn(f"In {what}, {listing(incomplete)} has a missing value and is left out.")
    return table


def synthesize_estimates(
    obs: pd.DataFrame | None = None,
    models: pd.DataFrame | None = None,
    *,
    method: str = "wwa",
    measure: str = "ratio",
    confidence: float = 0.95,
    heterogeneity: str = "paule-mandel",
    weighted: bool = True,
) -> pd.DataFrame:
    """Synthesize ready tables of estimates at the level of the attribution measure.

    Parameters
    ----------
    obs, models : pandas.DataFrame or None
        Indexed by source, with columns ``estimate`` (or ``est``), ``lower`` and ``upper``.
        Either may be None.
    method : {"wwa", "mwwa"}
        World Weather Attribution's synthesis, or Haufs, Bücher and Schröter's modification.
    measure : {"ratio", "absolute", "percent"}
        Ratios are combined on their logarithm, and per cents on log(1 + p / 100).
    confidence : float
        The level of the intervals given, and of those returned.
    heterogeneity : {"paule-mandel", "dersimonian-laird"}
        The estimator of the variance between models.
    weighted : bool
        If False, observations and models count equally in the ``synthesis`` row.

    Returns
    -------
    pandas.DataFrame
        The sources, and the rows ``observations``, ``models`` and ``synthesis``. The columns
        ``l_wb`` and ``u_wb`` are a source's bounds with representation error, and in the last row
        those of the unweighted synthesis. ``attrs`` holds ``tau``, and the names of the models
        that needed ``surrogates`` for infinite values or were ``left_out``.

    Examples
    --------
    >>> import pandas as pd
    >>> columns = ["estimate", "lower", "upper"]
    >>> obs = pd.DataFrame([[4, 1, 16]], ["station"], columns)
    >>> models = pd.DataFrame([[2, 1, 4]] * 5, list("abcde"), columns)
    >>> xeea.synthesize_estimates(obs, models).loc["synthesis", columns].round(2).tolist()
    [2.3, 0.96, 5.52]
    """
    choices = {name: one.combine_measures for name, one in METHODS.items() if one.combine_measures}
    check_choice("method", method, choices)
    check_choice("measure", measure, _SCALES)
    check_choice("heterogeneity", heterogeneity, measure_level.HETEROGENEITY)
    z = measure_level.normal_quantile(check_fraction("confidence", confidence, 0.95))
    obs, models = _read(obs, "obs", measure), _read(models, "models", measure)
    if obs.empty and models.empty:
        raise ValueError("There is nothing to synthesize. Pass obs, models or both.")
    if not obs.empty and obs.index.equals(pd.RangeIndex(len(obs))):  # unlabelled, as read from CSV
        obs.index = pd.Index([f"product {number}" for number in obs.index])
    check_source_names([str(name) for name in (*obs.index, *models.index)])
    forward, backward, _ = _SCALES[measure]

    with np.errstate(all="ignore"):
        products, modelled = forward(obs.to_numpy().T), forward(models.to_numpy().T)
        stages = choices[method](
            products,
            modelled,
            confidence=confidence,
            heterogeneity=heterogeneity,
            weighted=check_flag("weighted", weighted),
        )
        wide_products = measure_level.widen(products, stages.between_products, z)
        finite = measure_level.with_surrogates(modelled)
        wide_models = measure_level.widen(finite, stages.between_models, z)

        def group(name: str, row: np.ndarray, wide: np.ndarray | None = None) -> pd.DataFrame:
            bounds = [np.nan, np.nan] if wide is None else wide[1:]
            return pd.DataFrame([backward(np.r_[row, bounds])], [name], [*STATS, "l_wb", "u_wb"])

        parts = []
        for table, wide, name in (
            (obs, wide_products, "observations"),
            (models, wide_models, "models"),
        ):
            if not table.empty:
                parts += [table.assign(l_wb=backward(wide[1]), u_wb=backward(wide[2]))]
                parts += [group(name, getattr(stages, name))]
        result = pd.concat([*parts, group("synthesis", stages.synthesis, stages.unweighted)])

    surrogates, left_out = list(models.index[stages.surrogate]), list(models.index[stages.left_out])
    if 0 < len(models) < 5:
        warn(f"With fewer than five models ({len(models)}), their heterogeneity is poorly known.")
    if surrogates:
        warn(f"Finite surrogates stand in for the infinite values of {listing(surrogates)}.")
    if unbounded := [name for name in left_out if models.loc[name].notna().all()]:
        warn(f"{listing(unbounded)} is left out: it has nothing finite to build an interval on.")
    result.attrs = {"method": method, "measure": measure, "tau": float(stages.between_models)}
    result.attrs |= {"surrogates": surrogates, "left_out": left_out}
    return result.rename_axis("source")
