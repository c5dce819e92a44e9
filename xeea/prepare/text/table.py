"""Split lines into comments, a header and rows, as people and spreadsheets save it."""

import csv
import itertools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from xeea.conventions.fill_values import is_fill

STAMP = re.compile(
    r"(\d{4}([.,]\d*)?|\d{6}|\d{8}|\d{4}[-/.]\d\d?([-/.]\d\d?)?|\d\d?[-/.]\d\d?[-/.]\d{4})"
    r"([T ]\d\d?:\d\d[\d:.+Z]*)?"
)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_MISSING = re.compile(r"|\*+|-+|\.|#?n/?a|nan|null|none|missing|[-+]?inf(inity)?", re.IGNORECASE)
_TIME_HEADING = re.compile(r"years?|yr|yyyy|date|time|yyyymmdd", re.IGNORECASE)
_UNITS_ROW_START = re.compile(
    r"|-+|units?|[(\[].*|[ymd/.-]+|yr|years?|ad|ce|utc|deg\S*|°\S*|mm", re.IGNORECASE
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

    def error(self, row: Row, problem: str) -> ValueError:
        return ValueError(f"{self.path}, line {row.line}: {problem}")

    def texts(self, column: int) -> list[str]:
        return [row.fields[column] if column < len(row.fields) else "" for row in self.rows]

    def holds_text(self, column: int) -> bool:
        """Whether a column has remarks or flags, or nothing at all, and no number."""
        return not any(_NUMBER.fullmatch(text.replace(",", ".")) for text in self.texts(column))

    def numbers(self, column: int) -> np.ndarray:
        """A column as floats, with NaN for missing and fill values."""
        texts = self.texts(column)
        with_comma = [i for i, text in enumerate(texts) if "," in text]
        if with_comma:
            self._check_decimal_commas(texts, with_comma)
        values = np.full(len(texts), np.nan)
        for i, text in enumerate(texts):
            if _NUMBER.fullmatch(text.replace(",", ".")):
                values[i] = float(text.replace(",", "."))
            elif not _MISSING.fullmatch(text):
                raise self.error(
                    self.rows[i], f"{text!r} is not a number. Correct it or leave it empty."
                )
        return np.where(is_fill(values), np.nan, values)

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
    if delimiter is None:
        return [field.strip("\"'") for field in line.split()]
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
    for number, heading in enumerate(rows[:40]):
        for row, (at, field) in itertools.product(
            rows[number + 1 : number + 3], enumerate(heading.fields)
        ):
            stamp = "".join(row.fields[at : at + 1])
            if _TIME_HEADING.fullmatch(field) and (
                STAMP.fullmatch(stamp) or _SERIAL.fullmatch(stamp)
            ):
                order = [at, *(i for i in range(at) if heading.fields[i])]

                def moved(fields: list[str], at: int = at, order: list[int] = order) -> list[str]:
                    fields = fields + [""] * (at + 1 - len(fields))
                    return _trimmed([fields[i] for i in order] + fields[at + 1 :])

                return [
                    *rows[:number],
                    *(Row(line, moved(fields)) for line, fields in rows[number:]),
                ]
    return rows


def _header(above: list[Row], delimiter: str | None) -> list[str]:
    """From the rows above the data. Units below a heading, or beside it, join it in brackets."""
    heading, last = ([], [], *(row.fields for row in above))[-2:]
    if (
        len(heading) > 1
        and _TIME_HEADING.fullmatch(heading[0])
        and _UNITS_ROW_START.fullmatch(last[0])
    ):
        last = [""] * (len(heading) - len(last)) * (delimiter is None) + last
        units = itertools.zip_longest(heading[1:], last[1:], fillvalue="")
        return [
            heading[0],
            *(f"{h} ({u.strip('()[]')})" if u.strip("-()[]") else h for h, u in units),
        ]
    if delimiter is None:
        last = re.findall(r"\S+(?: [(\[].*?[)\]])?", " ".join(last))
    return last if len(last) > 1 else []


def _first_of_data(path: Path, rows: list[Row], delimiter: str | None) -> int:
    def is_data(row: Row) -> bool:
        first, *others = [field for field in row.fields if field]
        is_title = delimiter is None and any(
            len(f) > 3 and f.isalpha() and not _MISSING.fullmatch(f) and not month_number(f)
            for f in others[:1]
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


def read_table(path: Path, given: list[str]) -> Table:
    comments, lines = {}, {}
    for number, line in enumerate(given, start=1):
        if line.lstrip(' \t"').startswith(("#", "%")):
            comments[number] = line.strip(' \t"#%')
        elif line.strip():
            lines[number] = _with_numbered_months(line)
    delimiter = _guess_delimiter(list(lines.values()))
    rows = [Row(number, _trimmed(_split(line, delimiter))) for number, line in lines.items()]
    rows = [row for row in rows if row.fields]
    if rows and (before := [n for n in comments if n < rows[0].line]):
        fields = _trimmed(_split(comments[before[-1]], delimiter))
        is_heading = any(map(_TIME_HEADING.fullmatch, fields)) and "," not in "".join(fields)
        if is_heading and len(_header([Row(0, fields)], delimiter)) == len(rows[0].fields):
            rows.insert(0, Row(before[-1], fields))
    rows = [row for row in _with_time_first(rows) if row.fields]
    start = _first_of_data(path, rows, delimiter)
    margin = min(next(i for i, field in enumerate(row.fields) if field) for row in rows[start:])
    rows = [Row(row.line, row.fields[margin:] or [""]) for row in rows]
    header, repeated = _header(rows[:start], delimiter), [row.fields for row in rows[:start][-2:]]
    if header and header[0][:1].isdigit() and _NUMBER.fullmatch(header[1]):
        header, start, repeated = [], start - 1, []  # a row of data with a mistyped year
    titles = [lines[row.line] for row in rows[:start] if row.line in lines]
    rows = [row for row in rows[start:] if row.fields not in repeated]
    if "J-D" in header:  # GISTEMP's table ends in an explanation
        rows = [row for row in rows if STAMP.fullmatch(row.fields[0]) and len(row.fields) > 12]
    table = Table(path, list(comments.values()), titles, header, rows, delimiter)
    for row in rows:
        if not STAMP.fullmatch(row.fields[0]):
            fix = "Correct it, or start the line with '#'."
            raise table.error(row, f"{row.fields[0]!r} is not a year or a date. {fix}")
    return table
