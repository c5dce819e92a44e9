"""Cut lines into tables of comments, a header and rows, as people and spreadsheets save them."""

import csv
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from xeea.prepare.text.producers import Producer

STAMP = re.compile(
    r"(\d{4}([.,]\d*)?|\d{6}(\d\d){0,3}(?:\.0)?|\d{4}[-/.]\d\d?([-/.]\d\d?)?|\d\d?[-/.]\d\d?[-/.]\d{4})"
    r"([T ]\d\d?:\d\d[-\d:.+Z]*( ?([AaPp][Mm]|UTC))?)?"
)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_MISSING = re.compile(r"|\*+|-+|\.|#?n/?a|nan|m|null|none|missing|[-+]?inf(inity)?", re.IGNORECASE)
_TRACE = re.compile(r"t|tr|trace", re.IGNORECASE)
TIME_HEADING = re.compile(
    r"years?|yr|yyyy(mm(dd(hh)?)?)?|date([ _]?time)?|time(stamp)?|jahr|ann[eé]e|datum"
    r"|mess_datum(_beginn)?|aaaamm(jj(hh)?)?",
    re.IGNORECASE,
)
_UNITS_ROW_START = re.compile(
    r"|-+|units?|[(\[].*|[ymd/.-]+|yr|years?|ad|ce|utc|deg\S*|°\S*|mm", re.IGNORECASE
)
_DECLARED = re.compile(
    rf"missing[ _]?(?:values?|data)(?: code)?\s*(?:is|:|=)\s*({_NUMBER.pattern})", re.IGNORECASE
)
_SERIAL = re.compile(r"[1-7]\d{4}([.,]\d*)?")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH_NAME = (
    r"jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?"
)
_NAMED_DATE = re.compile(
    rf"(?:\b(?P<before>\d\d?)[-/ ])?\b(?P<month>{_MONTH_NAME})\.?[-/ ](?:(?P<after>\d\d?),? )?"
    r"(?P<year>\d{4})(?![\d.])",
    re.IGNORECASE,
)


class Row(NamedTuple):
    line: int
    fields: list[str]


class Table(NamedTuple):
    path: Path
    comments: list[str]
    titles: list[str]  # the other lines above the data
    header: list[str]
    rows: list[Row]
    delimiter: str | None
    missing: tuple[float, ...]  # the codes that it states

    def error(self, row: Row, problem: str) -> ValueError:
        return ValueError(f"{self.path}, line {row.line}: {problem}")

    def texts(self, column: int) -> list[str]:
        return [row.fields[column] if column < len(row.fields) else "" for row in self.rows]

    def holds_text(self, column: int) -> bool:
        """Whether a column has remarks or flags, or nothing at all, and no number."""
        return not any(_NUMBER.fullmatch(text.replace(",", ".")) for text in self.texts(column))

    def numbers(self, column: int) -> np.ndarray:
        """A column as floats, with NaN for what is missing, and 0 for a trace."""
        texts = self.texts(column)
        with_comma = [i for i, text in enumerate(texts) if "," in text]
        if with_comma:
            self._check_decimal_commas(texts, with_comma)
        values = np.full(len(texts), np.nan)
        for i, text in enumerate(texts):
            if _NUMBER.fullmatch(text.replace(",", ".")):
                values[i] = float(text.replace(",", "."))
            elif _TRACE.fullmatch(text):
                values[i] = 0.0
            elif not _MISSING.fullmatch(text):
                raise self.error(
                    self.rows[i], f"{text!r} is not a number. Correct it or leave it empty."
                )
        return np.where(np.isin(values, self.missing), np.nan, values)

    def _check_decimal_commas(self, texts: list[str], with_comma: list[int]) -> None:
        thousands = all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", texts[i]) for i in with_comma)
        with_point = any("." in text and any(map(str.isdigit, text)) for text in texts)
        if with_point or (thousands and self.delimiter != ";"):
            raise self.error(
                self.rows[with_comma[0]],
                f"the comma in {texts[with_comma[0]]!r} could mark decimals or thousands. Save "
                "the numbers with decimal points and no thousands separator.",
            )


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:  # a time of day belongs to its date, and a unit to its heading
        line = re.sub(r"(\d[-/.]\d+) (?=\d\d?:\d\d)", r"\1T", line)
        return [field.strip("\"'") for field in re.findall(r"[^\s(\[]\S* [(\[].*?[)\]]|\S+", line)]
    try:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        fields = [line]
    return [field.strip().strip("'") for field in fields]


def _guess_delimiter(lines: list[str]) -> str | None:
    """The one that leaves a year or date first on most lines. None is white space."""

    def score(delimiter: str | None) -> tuple[int, int]:
        rows = ([f for f in _split(line, delimiter) if f] for line in lines[:400])
        stamps = [
            [bool(STAMP.fullmatch(f) or _SERIAL.fullmatch(f)) for f in fields]
            for fields in rows
            if len(fields) > 1
        ]
        return sum(row[0] for row in stamps), sum(map(any, stamps))

    return max(["\t", ";", "|", ",", None], key=score)


def _trimmed(fields: list[str]) -> list[str]:
    return fields[: max((i + 1 for i, field in enumerate(fields) if field), default=0)]


def _with_numbered_months(line: str) -> str:
    """'25-Jul-2019', 'Jul 2019' and 'July 25, 2019' as ISO dates."""

    def iso(found: re.Match[str]) -> str:
        day = found["before"] or found["after"]
        return f"{found['year']}-{month_number(found['month']):02}" + (
            f"-{int(day):02}" if day else ""
        )

    return _NAMED_DATE.sub(iso, line)


def month_number(text: str) -> int:
    """0 for what is no month's name."""
    return (
        _MONTHS.index(text[:3].lower()) + 1 if re.fullmatch(_MONTH_NAME, text, re.IGNORECASE) else 0
    )


def _with_time_first(rows: list[Row]) -> list[Row]:
    """Move a column that is headed as the time to the front, and drop unheaded ones before it."""
    for number, heading in enumerate(rows[:200]):
        stamps = [
            (-len(stamp), at)
            for row, (at, field) in itertools.product(
                rows[number + 1 : number + 3], enumerate(heading.fields)
            )
            if TIME_HEADING.fullmatch(field)
            if STAMP.fullmatch(stamp := "".join(row.fields[at : at + 1]))
            or _SERIAL.fullmatch(stamp)
        ]
        if stamps:
            at = min(stamps)[1]  # a date says more than its year
            order = [at, *(i for i in range(at) if heading.fields[i])]

            def moved(fields: list[str], at: int = at, order: list[int] = order) -> list[str]:
                fields = fields + [""] * (at + 1 - len(fields))
                return _trimmed([fields[i] for i in order] + fields[at + 1 :])

            return [*rows[:number], *(Row(line, moved(fields)) for line, fields in rows[number:])]
    return rows


def _header(above: list[Row], delimiter: str | None) -> list[str]:
    """From the rows above the data. Units below a heading, or beside it, join it in brackets."""
    heading, last = ([], [], *(row.fields for row in above))[-2:]
    if (
        len(heading) > 1
        and TIME_HEADING.fullmatch(heading[0])
        and _UNITS_ROW_START.fullmatch(last[0])
    ):
        last = [""] * (len(heading) - len(last)) * (delimiter is None) + last
        units = itertools.zip_longest(heading[1:], last[1:], fillvalue="")
        return [
            heading[0],
            *(f"{h} ({u.strip('()[]')})" if u.strip("-()[]") else h for h, u in units),
        ]
    return last if len(last) > 1 else []


def _first_of_data(path: Path, rows: list[Row], delimiter: str | None) -> int:
    headed = next((row.line for row in rows[:200] if TIME_HEADING.fullmatch(row.fields[0])), np.inf)

    def is_data(row: Row) -> bool:
        first, *others = [field for field in row.fields if field]
        is_title = (
            delimiter is None
            and row.line < headed
            and any(
                len(f) > 3 and f.isalpha() and not _MISSING.fullmatch(f) and not month_number(f)
                for f in others[:1]
            )
        )
        return bool(STAMP.fullmatch(first)) and not is_title

    filled = (i for i, row in enumerate(rows) if sum(map(bool, row.fields)) > 1 and is_data(row))
    if (start := next(filled, None)) is None:
        if serial := next(
            (r for r in rows if len(r.fields) > 1 and _SERIAL.fullmatch(r.fields[0])), None
        ):
            raise ValueError(
                f"{path}, line {serial.line}: {serial.fields[0]} looks like a spreadsheet's serial "
                "date, a count of days. Format that column as yyyy-mm-dd, and save it again."
            )
        raise ValueError(
            f"{path} has no line with a year or date followed by a value. Put four-digit years, "
            "or dates such as 2019-07-25, in the first column."
        )
    while start and sum(map(bool, rows[start - 1].fields)) == 1 and is_data(rows[start - 1]):
        start -= 1  # years before the first value
    return start


def _table(
    path: Path,
    rows: list[Row],
    comments: dict[int, str],
    lines: dict[int, str],
    delimiter: str | None,
    producer: Producer,
) -> Table:
    if rows and (before := [n for n in comments if n < rows[0].line and comments[n]]):
        fields = _trimmed(_split(comments[before[-1]], delimiter))
        is_heading = any(map(TIME_HEADING.fullmatch, fields)) and "," not in "".join(fields)
        widths = {len(row.fields) for row in rows[:99]}
        if is_heading and (
            len(_header([Row(0, fields)], delimiter)) in widths or producer.elements
        ):
            rows = [Row(before[-1], fields), *rows]
    missing = [
        float(found[1])
        for text in [*comments.values(), *list(lines.values())[:40]]
        if (found := _DECLARED.search(text))
    ]
    if producer.header:
        rows = [
            Row(0, producer.header.split(",")),
            *(row for row in rows if row.fields[0].lower() not in ("id", "station")),
        ]
    if producer.is_framed:
        end = next((i for i, row in enumerate(rows) if len(row.fields) == 1), len(rows))
        missing += [
            float(row.fields[0]) for row in rows[end : end + 1] if _NUMBER.fullmatch(row.fields[0])
        ]
        rows = rows[1:end]
    rows = [row for row in _with_time_first(rows) if row.fields]
    start = _first_of_data(path, rows, delimiter)
    margin = min(next(i for i, field in enumerate(row.fields) if field) for row in rows[start:])
    rows = [Row(row.line, row.fields[margin:] or [""]) for row in rows] if margin else rows
    header, repeated = _header(rows[:start], delimiter), [row.fields for row in rows[:start][-2:]]
    if header and header[0][:1].isdigit() and _NUMBER.fullmatch(header[1]):
        header, start, repeated = [], start - 1, []  # a row of data with a mistyped year
    titles = [lines[row.line] for row in rows[:start] if row.line in lines]
    rows = [row for row in rows[start:] if row.fields not in repeated]
    if producer.usual == "J-D":  # GISTEMP's table ends in an explanation
        rows = [row for row in rows if STAMP.fullmatch(row.fields[0]) and len(row.fields) > 12]
    table = Table(path, list(comments.values()), titles, header, rows, delimiter, tuple(missing))
    for row in rows:
        if not STAMP.fullmatch(row.fields[0]):
            fix = "Correct it, or start the line with '#'."
            raise table.error(row, f"{row.fields[0]!r} is not a year or a date. {fix}")
    return table


def _starts(rows: list[Row], comments: dict[int, str]) -> list[int]:
    """Of the tables: below words, under another header or from the first one's time again."""
    starts, first, last, header = [0], None, 0, None
    for at, row in enumerate(rows):
        if not any(map(STAMP.fullmatch, row.fields)) or len(row.fields) == 1:
            continue
        above = [one.fields for one in rows[last + bool(first) : at]]
        own = next(
            (fields for fields in above[::-1] if any(map(TIME_HEADING.fullmatch, fields))), None
        )
        is_below = above or any(line in comments for line in range(rows[last].line, row.line))
        if (
            first
            and is_below
            and (
                own not in (None, header)
                or (row.fields[0] == first[0] and row.fields[0] != rows[last].fields[0])
            )
        ):
            starts.append(last + 1)
            first = None
        first, header, last = first or row.fields, header if first else own, at
    return starts


def read_tables(path: Path, given: list[str], producer: Producer) -> Iterator[Table]:
    comments, lines = {}, {}
    for number, line in enumerate(given, start=1):
        if line.lstrip(' \t"').startswith(("#", "%")):
            comments[number] = line.strip(' \t"#%')
        elif line.strip():
            lines[number] = _with_numbered_months(line)
    delimiter = _guess_delimiter(list(lines.values()))
    rows = [Row(number, _trimmed(_split(line, delimiter))) for number, line in lines.items()]
    rows = [row for row in rows if row.fields]
    starts = [0] if producer.elements or producer.is_framed else _starts(rows, comments)
    for start, stop in itertools.pairwise([*starts, len(rows)]):
        yield _table(path, rows[start:stop], comments, lines, delimiter, producer)
