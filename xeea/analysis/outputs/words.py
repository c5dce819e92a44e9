"""The sentences of summaries and reports, and the titles of figures, from `facts` alone.

Each clause stands on its own, so that one undefined measure silences no other.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from xeea.analysis.outputs.facts import Facts, Interval, Question
from xeea.analysis.outputs.results import too_few_replicates
from xeea.analysis.storage import layout
from xeea.conventions.roles import GROUP_ROWS
from xeea.errors import listing
from xeea.stats.model.status import Status

DISAGREEMENT_LEVEL = 0.05


def figures(value: float, digits: int) -> str:
    if math.isinf(value):
        return "infinity" if value > 0 else "-infinity"
    rounded = float(f"{value:.{digits}g}") + 0.0
    return f"{rounded:,.0f}" if 1000 <= abs(rounded) < 1e9 else f"{rounded:g}"


def _factor(value: float, down: bool = False) -> str:
    """A factor above one: one figure from ten up, and never so few that it becomes one."""
    if math.isinf(value):
        return figures(value, 1)
    digits = (
        1
        if value >= 10
        else 2
        if value >= 1.1
        else min(1 - math.floor(math.log10(max(value - 1, 1e-9))), 9)
    )
    unit = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    return figures(math.floor(value / unit + 1e-9) * unit if down else value, digits)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def status_text(status: float) -> str:
    return Status(int(status)).name.lower().replace("_", " ")


def with_interval(row: Iterable[float], digits: int = 2) -> str:
    estimate, lower, upper = (figures(value, digits) for value in row)
    if estimate == "nan":
        return ""
    return estimate if lower == "nan" or lower == upper else f"{estimate} ({lower} to {upper})"


def _in(units: str) -> str:
    return units if units in ("%", "") else f" {units}"


def _count(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'s' * (number != 1)}"


def _share(share: float) -> str:
    """Never rounded to none or to all."""
    if 0 < share < 0.005 or 0.995 <= share < 1:
        return "under 1%" if share < 0.5 else "over 99%"
    return f"{share:.0%}"


def event_title(question: Question) -> str:
    if question.event is not None:
        return f"Event of {question.event:.0f}"
    if question.threshold is not None:
        return f"Threshold of {question.threshold:g}{_in(question.units)}"
    return "" if question.return_period is None else f"{question.return_period:g}-year event"


def compared(question: Question) -> str:
    """Such as '2019 against 1.2 °C cooler'. Empty if the other climate varies."""
    other = ", ".join(filter(None, [question.baseline, question.other]))
    other = f"{question.climate} ({other})".removesuffix(" ()") if question.climate else other
    both = [question.today, other][:: -1 if question.is_future else 1]
    return " against ".join(both) if other else ""


def title(question: Question, contrasts: bool = True) -> str:
    """The event and, for a measure that ``contrasts`` them, the climates."""
    event, contrast = event_title(question), compared(question) * contrasts
    first, _, second = contrast.partition(" against ")
    if event == f"Event of {first}":
        return f"{event}, against {second}"
    return capitalised(": ".join(filter(None, [event, contrast])))


def subject(question: Question) -> str:
    side = "high" if question.tail == "upper" else "low"
    return f"The event is a {side} value of {question.quantity}."


def _contrast(facts: Facts) -> tuple[str, str | None]:
    """The lead of a sentence, and the cause if warming is all that differs."""
    asked = facts.question
    if asked.is_future and asked.by_warming:
        return "With further warming", "the further warming"
    if asked.is_future:
        return f"In another climate ({asked.other}), against today", None
    if asked.baseline and not facts.follows_the_line:
        return f"Since {asked.baseline} ({asked.other}), from all causes", None
    if asked.by_warming:
        return "With the warming", "the warming"
    return f"Today, against another climate ({asked.other})", None


def _chances(facts: Facts) -> str:
    """pPar's, with all doubt averaged in."""
    now, then = facts.expected
    if math.isnan(now + then) or not now + then:
        return ""

    def once(probability: float, unit: str) -> str:
        if probability < 1e-6:
            return f"under once in a million{unit}" if probability else "in no replicate"
        return (
            f"once in {figures(1 / probability, 2)}{unit}"
            if probability < 0.95
            else "almost every year"
        )

    first = once(now, " years")
    second = once(then, "" if first.endswith("years") else " years")
    return f"{'about ' * first.startswith('once')}{first} now, {second} then"


def _likelihood(facts: Facts, cause: str | None) -> str:
    estimate, lower, upper = facts.ratio
    if math.isnan(estimate):
        return f"no probability ratio ({status_text(facts.status)})"
    if math.isnan(lower) or math.isnan(upper):
        return f"a probability ratio of {figures(estimate, 2)}, with no interval to judge it by"
    if not (min(lower, estimate) > 1 or max(upper, estimate) < 1):
        span = f"{figures(lower, 2)} to {figures(upper, 2)}"
        return f"no detectable change in likelihood (ratio {figures(estimate, 2)}, {span})"
    rises = lower > 1
    factor, least = (
        (estimate, lower) if rises else (1 / x if x else math.inf for x in (estimate, upper))
    )
    words = "times as likely" if rises else "times less likely"
    at_least = f"at least {_factor(min(least, factor), down=True)}"
    if not math.isinf(factor):
        # The reader would divide the expected probabilities, and get another number.
        now, then = sorted(facts.expected)
        if _chances(facts) and not 2 / 3 * then <= factor * now <= 1.5 * then:
            return f"{at_least} {words} (median {_factor(factor)})"
        return f"about {_factor(factor)} {words} ({at_least})"
    needs_today = rises != facts.question.is_future
    claim = "impossible in the other climate" if needs_today else "impossible today"
    if cause and not (needs_today and math.isinf(facts.period[0])):
        claim = f"{'possible only' if rises else 'no longer possible'} with {cause}"
    if math.isinf(least):
        among = "the replicates" + " that give a ratio" * (facts.n_undefined > 0)
        return f"{claim}, in at least {50 + 50 * facts.setting.confidence:g}% of {among}"
    return f"{at_least} {words}, and perhaps {claim}"


def _intensity(change: Interval, units: str) -> str:
    estimate, lower, upper = change
    if math.isnan(estimate):
        return "no change in intensity can be given"
    size = f"{figures(estimate, 2)}{_in(units)}"
    if math.isnan(lower) or math.isnan(upper):
        return f"a change in intensity of {size}, with no interval"
    if min(change) <= 0 <= max(change):
        span = f"{figures(lower, 2)} to {figures(upper, 2)}"
        return f"no detectable change in intensity ({size}, {span})"
    direction = "higher" if estimate > 0 else "lower"
    least, most = (figures(bound, 2) for bound in sorted([abs(lower), abs(upper)]))
    return f"about {size.removeprefix('-')} {direction} ({least} to {most})"


def _has_estimate(facts: Facts) -> bool:
    return not (math.isnan(facts.ratio[0]) and math.isnan(facts.change[0]))


def _claims(facts: Facts) -> Iterator[str]:
    lead, cause = _contrast(facts)
    intensity = _intensity(facts.change, facts.setting.change_units)
    clauses = _chances(facts), _likelihood(facts, cause), intensity
    yield f"{lead}: {'; '.join(filter(None, clauses))}."
    if math.isinf(facts.period[0]):
        yield "By the best estimate the event is impossible today."
    now, then = facts.ruled_out
    if max(now, then) >= 0.05:
        yield f"Of the replicates, {_share(then)} rule the event out then, and {_share(now)} now."
    if cause and facts.question.other:
        yield f"The other climate is {facts.question.other} than {facts.question.today}."


def _takes_the_period_as_given(facts: Facts) -> bool:
    """With bias correction, models learn of an event or a threshold only its return period."""
    method = facts.setting.method
    if not (method and facts.question.takes_a_value and facts.setting.bias_correction):
        return facts.status == Status.RETURN_PERIOD_BORROWED
    carried = facts.role == "model" if method.own_return_period else facts.has_models
    return (carried and facts.n_models > 0) or facts.status == Status.RETURN_PERIOD_BORROWED


def _event(facts: Facts) -> str:
    asked, details = facts.question, []
    text = event_title(asked).replace("Event", "event").replace("Threshold", "threshold")
    # A model's level is biased, so it is never called the event's.
    if asked.threshold is None and facts.has_observations and math.isfinite(facts.event_level):
        digits = 3 + (abs(facts.event_level) >= 100)
        details.append(f"about {figures(facts.event_level, digits)}{_in(asked.units)}")
    said = _chances(facts) or _takes_the_period_as_given(facts)
    if asked.return_period is None and math.isfinite(facts.period[0]) and not said:
        details.append(f"once in {figures(facts.period[0], 2)} years today")
    return f"the {text or 'event asked of this place'}" + f" ({', '.join(details)})" * bool(details)


def _sources(facts: Facts) -> str:
    years = f" of {facts.first_year:.0f}-{facts.last_year:.0f}" * (facts.first_year > 0)
    parts = [_count(facts.n_samples, "value")]
    if facts.role in GROUP_ROWS:
        counts = facts.n_products * facts.has_observations, facts.n_models * facts.has_models
        nouns = zip(counts, ["observed record", "model"], strict=True)
        parts = [_count(n, noun) for n, noun in nouns if n > 0] if counts[0] >= 0 else parts
    return " and ".join([f"{(parts or ['its sources'])[0]}{years}", *parts[1:]])


def _pooling(facts: Facts) -> Iterator[str]:
    sides = [("observations", facts.setting.observed_pooling)] * facts.has_observations
    sides += [("models", facts.setting.modelled_pooling)] * facts.has_models
    if any(pooling.kind == layout.TYPICAL for _, pooling in sides):
        yield "It speaks for the typical place in a region, and not for the region's mean."
    borrowing: dict[str, list[str]] = {}
    for name, pooling in sides:
        if pooling.kind == layout.NEIGHBOURS:
            borrowing.setdefault(pooling.distance, []).append(name)
    for distance, names in borrowing.items():
        reach = f"over {distance}" if distance.endswith("km") else "as far as the data support it"
        yield f"The {' and '.join(names)} borrow from neighbouring places, {reach}."


def _basis(facts: Facts) -> Iterator[str]:
    method, bounded = facts.setting.method, facts.change[1] <= facts.change[2]
    interval = f", with a {100 * facts.setting.confidence:g}% interval" * bounded
    yield f"This is for {_event(facts)}, from {_sources(facts)}{interval}."
    projects = method and facts.question.is_future and not method.predictive
    if facts.role == "synthesis" and projects:
        yield "The change is from the models alone."
    elif facts.role == "synthesis" and not facts.has_observations:
        yield "There are no observations here, so this is from the models alone."
    # Models often run to 2100.
    is_alone = facts.has_models and not (projects or facts.n_products > 0)
    if facts.question.today_is_last_year and is_alone and facts.last_year > 0:
        yield f"Today is taken to be the last year fitted, {facts.last_year:.0f}."
    yield from _pooling(facts)
    if facts.follows_the_line:
        yield f"This follows the fitted line, and not the climate of {facts.question.baseline}."
    if _takes_the_period_as_given(facts):
        yield f"The ratio takes a return period of {figures(facts.period[0], 2)} years as given."
    if not (method and bounded and facts.role in GROUP_ROWS and facts.has_models):
        return
    if method.predictive:
        yield "The interval is for the real world, taken to resemble one more model."
    elif method.spans_models:
        yield "The interval spans the spread of the models, as one for the real world must."
    else:
        yield "The interval is for the mean of the models, not for the real world."


def finding(facts: Facts) -> list[str]:
    """Its sentences."""
    if not _has_estimate(facts):
        return [f"No estimate: {status_text(facts.status)}."]
    return [*_claims(facts), *_basis(facts)]


def caveats(facts: Facts) -> Iterator[tuple[str, str]]:
    """Those that go wherever the finding is quoted, each with what is particular to this row."""
    setting = facts.setting
    if (p := facts.agreement_p_value) < DISAGREEMENT_LEVEL and facts.role in GROUP_ROWS:
        which = f" with {setting.trend}" * bool(setting.trend)
        yield f"Observations and models disagree on the trend{which}", f" (p = {p:.1g})"
    if (p := facts.variability_agreement_p_value) < DISAGREEMENT_LEVEL and facts.role in GROUP_ROWS:
        yield "Observations and models differ in variability", f" (p = {p:.1g})"
    if too_few_replicates(setting.n_boot, setting.confidence):
        yield f"The interval is too narrow, with only {setting.n_boot} replicates", ""
    if facts.status == Status.LEFT_OUT:
        yield "This source is left out of the synthesis", ""
    if facts.extrapolated > 0:
        yield "This extrapolates far beyond the climates fitted", ""


def statement(facts: Facts) -> str:
    own = caveats(facts) if _has_estimate(facts) else ()
    return " ".join([*finding(facts), *(f"{text}{detail}." for text, detail in own)])


def _cautions(facts: Facts) -> Iterator[tuple[str, str]]:
    yield from caveats(facts)
    if facts.ratio[2] == math.inf and facts.ratio[1] < math.inf:
        yield "The ratio's upper bound is infinite, so quote its lower bound", ""
    if facts.ratio[1] == 0:
        yield "The ratio's lower bound is zero", ""
    if facts.n_undefined > 0.1 * (facts.setting.n_boot or 1000):
        yield "Over a tenth of the replicates have no ratio, and are left out of its interval", ""
    if facts.role in GROUP_ROWS and facts.has_models and facts.n_models < 5:
        yield "There are fewer than five models", ""


def in_places(count: int, total: int) -> str:
    return (
        ""
        if total == 1
        else " everywhere"
        if count == total
        else f" in {count:,} of {total:,} places"
    )


def warnings(places: Iterable[Iterable[Facts]]) -> list[str]:
    """From each place's rows, one for each scenario."""
    counts: Counter[str] = Counter()
    total, found = 0, {}
    for rows in places:
        found = {k: v for row in rows if _has_estimate(row) for k, v in _cautions(row)}
        counts.update(found.keys())
        total += 1
    if total == 1:
        return [f"{text}{detail}." for text, detail in found.items()]
    return [f"{text} ({in_places(count, total).strip()})." for text, count in counts.items()]


def assumptions(facts: Facts) -> Iterator[str]:
    if (method := facts.setting.method) and method.predictive:
        yield f"{method.title} is xeea's own method, and has not been peer-reviewed."
    sources: dict[str, list[str]] = {}
    for line in facts.setting.assumed:
        source, _, text = line.rpartition(": ")
        sources.setdefault(text, []).extend([source] * bool(source))
    for text, names in sources.items():
        yield f"Assumed{f' of {listing(names, 3)}' * bool(names)}: {text}"


def over_places(question: Question, places: Iterable[Facts]) -> str:
    """Counts and a spread, which are no interval for anything."""
    rows, units, pooling = [], "", list[str]()
    for facts in places:
        units, pooling = facts.setting.change_units, pooling or [*_pooling(facts)]
        rows.append((*facts.ratio, facts.change[0]))
    ratio, lower, upper, change = np.reshape(rows, (-1, 4)).T
    clauses = []
    if known := int((ratio == ratio).sum()):
        median = figures(float(np.nanquantile(ratio, 0.5, method="lower")), 2)
        detected = (
            f"the event is detectably more likely in {(lower > 1).sum():,} and less likely in "
            f"{(upper < 1).sum():,}, and "
        ) * bool((lower == lower).any())
        clauses.append(
            f"Of {_count(known, 'place')} with a ratio, {detected}the median ratio is {median}."
        )
    if np.isfinite(change).any():
        low, middle, high = (
            figures(v, 2) for v in np.quantile(change[np.isfinite(change)], [0.05, 0.5, 0.95])
        )
        clauses.append(
            f"The median change in intensity is {middle}{_in(units)}; nine places in ten lie "
            f"between {low} and {high}."
        )
    lead = title(question) or "The event asked of each place"
    lead += ", with each place's own value." if question.event is not None else "."
    return " ".join([lead, *(clauses or ["No place has an estimate."]), *pooling])
