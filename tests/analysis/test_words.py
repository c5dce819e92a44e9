"""Each fact has its clause, and a claim is no stronger than its probability."""

import math

import numpy as np
import pytest

from tests.tools import series
from xeea.analysis.outputs import words
from xeea.analysis.outputs.facts import Facts, Pooling, Question, Setting, facts_of
from xeea.stats.methods import METHODS

INF, NAN = math.inf, math.nan
QUESTION = Question(
    "heat", "°C", "upper", 2019, None, None, True, "2019", False, "", False, "", "1 °C cooler", True
)
SETTING = Setting(METHODS["ppar"], True, 0.95, 1000, "K", "", Pooling("", ""), Pooling("", ""), ())
FACTS = Facts(
    *(SETTING, QUESTION, "synthesis", (20, 5, 90), (3, 2, 4), (40, 20, 90), (NAN,) * 3),
    *((1 / 40, 1 / 900), (0, 0), 0, 38.0, 500, 1950, 2024, 1, 10, 0, 0.5, 0.5, 0),
)


def changed(**values):
    facts = FACTS
    for name, value in values.items():
        owner = "setting" if name in Setting._fields else "question"
        own = {name: value}
        facts = facts._replace(
            **own if name in Facts._fields else {owner: getattr(facts, owner)._replace(**own)}
        )
    return facts


def all_said(facts):
    parts = words.statement(facts), words.title(facts.question), words.subject(facts.question)
    return " ".join([*parts, *words.warnings([[facts]]), *words.assumptions(facts)])


# A fact, its other value, the words that this brings, and the row in which it matters.
CHANGES = {
    "quantity": ("cold", "value of cold"),
    "units": ("°F", "38 °F"),
    "tail": ("lower", "a low value"),
    "event": (2003, "the event of 2003"),
    "threshold": (41, "threshold of 41 °C", {"event": None}),
    "return_period": (50, "the 50-year event", {"event": None}),
    "takes_a_value": (True, "40 years as given", {"role": "model", "takes_a_value": False}),
    "today": ("2025", "cooler than 2025"),
    "today_is_last_year": (True, "last year fitted, 2024", {"n_products": 0}),
    "climate": ("ice age", "against ice age"),
    "is_future": (True, "With further warming"),
    "baseline": ("1850-1900", "Since 1850-1900"),
    "other": ("2 °C cooler", "2 °C cooler"),
    "by_warming": (False, "against another climate"),
    "method": (METHODS["hpar"], "mean of the models"),
    "bias_correction": (True, "as given", {"role": "model", "bias_correction": False}),
    "confidence": (0.66, "66% interval"),
    "n_boot": (10, "only 10 replicates"),
    "change_units": ("%", "3% higher"),
    "trend": ("GMST", "trend with GMST", {"agreement_p_value": 0.01}),
    "observed_pooling": (Pooling("neighbours", "300 km"), "observations borrow from neighbouring"),
    "modelled_pooling": (Pooling("typical cell", ""), "not for the region's mean"),
    "assumed": (("A: Days start.", "B: Days start."), "Assumed of 'A', 'B': Days start."),
    "role": ("product", "from 500 values"),
    "ratio": ((2, 0.5, 9), "no detectable change in likelihood"),
    "change": ((-3, -4, -2), "3 K lower (2 to 4)"),
    "period": ((INF, 90, INF), "impossible today"),
    "departure": ((1, 0, 2), "Since 1850", {"role": "model", "baseline": "1850-1900"}),
    "expected": ((0.1, 0.005), "once in 10 years now, once in 200 then"),
    "ruled_out": ((0.002, 0.4), "40% rule the event out then, and under 1% now"),
    "status": (13, "left out of the synthesis"),
    "event_level": (41.2, "about 41.2 °C"),
    "n_samples": (75, "75 values", {"role": "product"}),
    "first_year": (1901, "1901-2024"),
    "last_year": (2018, "1950-2018"),
    "n_products": (0, "no observations here"),
    "n_models": (3, "fewer than five models"),
    "n_undefined": (200, "Over a tenth"),
    "agreement_p_value": (0.003, "disagree on the trend (p = 0.003)"),
    "variability_agreement_p_value": (0.01, "differ in variability"),
    "extrapolated": (1, "extrapolates"),
}


@pytest.mark.parametrize("name", [*Setting._fields, *Question._fields, *Facts._fields[2:]])
def test_changing_a_fact_changes_the_text(name):
    value, expected, row = (*CHANGES[name], {})[:3]
    assert expected not in all_said(changed(**row))
    assert expected in all_said(changed(**row | {name: value}))


def test_ppar_leads_with_the_expected_probabilities():
    assert words.statement(FACTS).startswith(
        "With the warming: about once in 40 years now, once in 900 then; about 20 times as likely "
        "(at least 5); about 3 K higher (2 to 4)."
    )
    assert "at least 5 times as likely (median 800)" in words.statement(
        changed(ratio=(800, 5, INF))
    )


def test_what_is_only_likely_is_no_fact():
    assert "and perhaps possible only with" in words.statement(changed(ratio=(INF, 3, INF)))
    sure = changed(ratio=(INF,) * 3, confidence=0.66)
    assert "possible only with the warming, in at least 83% of" in words.statement(sure)
    assert "possible only" not in words.statement(sure._replace(period=(INF,) * 3))


def test_one_undefined_measure_silences_no_other():
    assert "3 K higher" in words.statement(changed(ratio=(NAN,) * 3, status=7))
    assert "20 times as likely" in words.statement(changed(change=(NAN,) * 3))


@pytest.mark.parametrize("row", [{"role": "model"}, {"role": "models"}, {"n_products": 0}])
def test_a_models_level_is_never_the_events(row):
    assert "38" not in all_said(changed(**row))


def test_a_spread_over_places_is_no_interval():
    text = words.over_places(
        QUESTION, [FACTS, changed(ratio=(1, 0.5, 2)), changed(ratio=(NAN,) * 3)]
    )
    assert "Of 2 places" in text and "more likely in 1 " in text and "interval" not in text


def test_the_years_are_those_really_used():
    data = series(product=2, station=2)
    data.x[0, 0, :10], data.x[:, 1, -5:] = np.nan, np.nan
    result = data.eea.fit(link="shift", n_boot=40).eea.synthesize(return_period=9, warming=1)
    spans = [(row.first_year, row.last_year) for row in facts_of(result, ["station", "source"])]
    assert spans == [(1975, 2024), *[(1965, 2024)] * 3, *[(1965, 2019)] * 4]
