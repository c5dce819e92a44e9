"""The ways of pooling sources: one module each, and this table."""

from xeea.stats.methods import cpar, gpar, hpar, mwwa, ppar, wwa

METHODS = {
    "ppar": ppar.METHOD,
    "hpar": hpar.METHOD,
    "gpar": gpar.METHOD,
    "cpar": cpar.METHOD,
    "wwa": wwa.METHOD,
    "mwwa": mwwa.METHOD,
}
DEFAULT_METHOD = "hpar"
PREDICTIVE_METHOD = "ppar"
