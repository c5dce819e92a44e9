"""Run simulated studies through the public accessor, and score them as the paper does."""

import argparse
import warnings

import dask
import numpy as np
import pandas as pd
import xarray as xr

import xeea

PAPER_METHODS = {
    "gPar": {"method": "gpar", "bias_correction": False},
    "hPar": {"method": "hpar", "bias_correction": False},
    "WWA": {"method": "wwa", "bias_correction": False},
    "mWWA": {"method": "mwwa", "bias_correction": False},
    "WWA(2)": {"method": "wwa"},
    "mWWA(2)": {"method": "mwwa"},
}
CORRECTED_METHODS = {
    f"{name}, corrected": {"method": name.lower()} for name in ("gPar", "hPar", "cPar")
}
PAPER_SIZES = (1, 1, 1, 1, 1, 2, 3, 3, 5, 11)
HEAT = {"link": "shift"}


def ensembles(n_models):
    """Ragged ensembles like the paper's ten, for any number of models."""
    return [PAPER_SIZES[int((j + 0.5) * 10 / n_models)] for j in range(n_models)]


def arguments(description, runs):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--runs", type=int, default=runs)
    parser.add_argument("--n-boot", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--gmst", type=xeea.read_series, help="a file of observed GMST to use")
    return parser


def run(methods, options, *, draws=1, estimator="mle", **design):
    """Each method's results for ``options.runs`` studies, and the true log probability ratio.

    The runs are split into ``draws`` groups, and only within one do they share their resamples.
    """
    gmst = None if options.gmst is None else options.gmst.sel(time=slice(1880, 2025))
    observations, models, truth = xeea.simulate(
        options.runs, gmst=gmst, seed=options.seed, **design
    )
    climates = {"factual": float(truth.factual), "warming": float(truth.warming)}
    fitting = {
        "link": design.get("link", "scale"),
        "n_boot": options.n_boot,
        "estimator": estimator,
    }

    def synthesize(observed, modelled, seed, event="threshold", **method):
        asked = {event: float(truth[event]), **climates}
        result = observed.eea.synthesize(modelled, seed=seed, **asked, **method)
        rows = ["observations", "models", "synthesis"]
        return result[["probability_ratio", "agreement_p_value"]].sel(source=rows)

    def analyse(runs, seed, lazy):
        sides = (data.isel(simulation=runs) for data in (observations, models))
        observed, modelled = (
            (data.chunk() if lazy else data).eea.fit(seed=seed, **fitting) for data in sides
        )
        return {name: synthesize(observed, modelled, seed, **m) for name, m in methods.items()}

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "With fewer than five models")
        if draws == 1:
            (parts,) = dask.compute([analyse(slice(None), options.seed, lazy=True)])
        else:
            groups = enumerate(np.array_split(np.arange(options.runs), draws), options.seed)
            parts = dask.compute(
                *(dask.delayed(analyse)(runs, seed, False) for seed, runs in groups)
            )
    results = {name: xr.concat([part[name] for part in parts], "simulation") for name in methods}
    return results, float(np.log(truth.probability_ratio))


def _mean(values):
    """With its Monte Carlo standard error."""
    if len(values) < 2:
        return np.nan, np.nan
    return values.mean(), values.std(ddof=1) / np.sqrt(len(values))


def scores(result, truth, source="synthesis"):
    """Of the log probability ratio. Moments and lengths are over the runs where they are finite."""
    with np.errstate(divide="ignore"):
        rows = np.log(result.probability_ratio.sel(source=source).transpose("stat", ...).values)
    defined = ~np.isnan(rows).any(axis=0)
    estimate, lower, upper = rows[:, defined]
    error = estimate[np.isfinite(estimate)] - truth
    bias, bias_error = _mean(error)
    bounded = np.isfinite(lower) & np.isfinite(upper)
    length = upper[bounded] - lower[bounded]
    missed_by = np.maximum(np.maximum(lower - truth, truth - upper), 0)
    table = {
        "variance x1000": _mean(1000 * (error - bias) ** 2),
        "bias^2 x1000": (
            1000 * bias**2,
            1000 * np.hypot(2 * bias, 2**0.5 * bias_error) * bias_error,
        ),
        "MSE x1000": _mean(1000 * error**2),
        "coverage %": _mean(100.0 * (missed_by == 0)),
        "length": _mean(length),
        "score": _mean(length + 2 / (1 - result.confidence) * missed_by[bounded]),
        "infinite %": _mean(100.0 * ~bounded),
        "undefined %": _mean(100.0 * ~defined),
        "disagree %": _mean(100.0 * (result.agreement_p_value.values < 0.05)),
    }
    return pd.DataFrame(table, index=["value", "error"])


def print_table(title, rows, columns=None):
    """``rows`` maps labels to `scores`; standard errors go in brackets."""
    columns = columns or list(next(iter(rows.values())).columns)
    print(f"\n{title}\n\n| | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 1)}")
    for label, row in rows.items():
        digits = [2 if column in ("length", "score") else 1 for column in columns]
        cells = (
            f"{row[c].value:.{d}f} ({row[c].error:.{d}f})"
            for c, d in zip(columns, digits, strict=True)
        )
        print(f"| {label} | {' | '.join(cells)} |", flush=True)
