"""A result for one place, as a table and in words."""

import pandas as pd
import xarray as xr

from xeea.analysis.cross_validate import overall
from xeea.analysis.outputs.results import MEASURES
from xeea.analysis.outputs.statements import statement
from xeea.analysis.storage import layout
from xeea.analysis.storage.layout import SOURCE, STATS
from xeea.conventions.roles import labels
from xeea.stats.model.status import Status


def _as_plain_text(name: str) -> str:
    """A spreadsheet would run an exported name that starts like a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name


def summary(data: xr.Dataset) -> pd.DataFrame:
    """See `xeea.accessor.Accessor.summary`."""
    if layout.kind_of(data) == "cross-validation":
        return overall(data).reset_coords(drop=True).to_dataframe(["measure", "method"])
    result = layout.one_place(layout.whole_result(data), "summary", keep=(SOURCE, "stat"))
    result = result.drop_vars(["params", "xi", "tau"], errors="ignore").compute()
    columns = {}
    for name in (name for name in MEASURES if name in result):
        for stat, suffix in zip(STATS, ("", "_lower", "_upper"), strict=True):
            columns[name + suffix] = result[name].sel(stat=stat).values
    rows = [result.isel({SOURCE: j}) for j in range(result.sizes[SOURCE])]
    return pd.DataFrame(
        columns
        | {
            "n_samples": result.n_samples.values,
            "status": [Status(int(row.status)).name.lower() for row in rows],
            "statement": [statement(row) for row in rows],
        },
        index=pd.Index(map(_as_plain_text, labels(result, SOURCE)), name=SOURCE),
    )
