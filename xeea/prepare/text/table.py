"""Split a text file into comments, a header and rows, as people and spreadsheets save it."""

import codecs
import csv
import itertools
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from xeea.conventions.fill_values import is_fill

STAMP = re.compile(
    r"(\d{4}([.,]\d*)?|\d{6}|\d{8}|\d{4}[-/.]\d\d?([-/.]\d\d?)?|\d\d?[-/.]\d\d?[-/.]\d{4})"
    r"([T ]\d\d?:\d\d[\d:.+Z]*)?"
)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_MISSING = re.compile(r"|\*+|-+|\.|#?n/?a|nan|null|none|missing", re.IGNORECASE)
_TIME_HEADING = re.compile(r"years?|date|time", re.IGNORECASE)
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Row(NamedTuple):
    line: int
    fields: list[str]


class Table(NamedTuple):
    path: Path
    comments: list[str]
    header: list[str]
    rows: list[Row]
    delimiter: str | None

    def error(self, row: Row, problem: str) -> ValueError:
        return ValueError(f"{self.path}, line {row.line}: {problem}")

    def numbers(self, column: int) -> np.ndarray:
        """A column as floats, with NaN for missing and fill values."""
        texts = [row.fields[column] if column < len(row.fields) else "" for row in self.rows]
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


def _decode(path: Path) -> str:
    raw = path.read_bytes()
    encoding = next((e for mark, e in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and 4 * raw.count(0) > len(raw):
        encoding = "utf-16-be" if raw[::2].count(0) > raw[1::2].count(0) else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("latin-1")  # digits are the same in every code page
    if "\0" in text.rstrip("\0"):
        raise ValueError(
            f"{path} is not a text file. Save a workbook as CSV; open netCDF with xarray."
        )
    text = "".join(c for c in text if c in "\t\r\n" or unicodedata.category(c) not in ("Cf", "Cc"))
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")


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
        stamps = [[bool(STAMP.fullmatch(f)) for f in fields] for fields in rows if len(fields) > 1]
        return sum(row[0] for row in stamps), sum(map(any, stamps))

    return max(["\t", ";", "|", ",", None], key=score)


def _trimmed(fields: list[str]) -> list[str]:
    return fields[: max((i + 1 for i, field in enumerate(fields) if field), default=0)]


def _with_time_first(rows: list[Row]) -> list[Row]:
    """Move a column that is headed as the time to the front, and drop unheaded ones before it."""
    for heading, row in itertools.pairwise(rows[:20]):
        for at, field in enumerate(heading.fields[: len(row.fields)]):
            if _TIME_HEADING.fullmatch(field) and STAMP.fullmatch(row.fields[at]):
                order = [at, *(i for i in range(at) if heading.fields[i])]
                return [
                    Row(line, _trimmed([fields[i] for i in order] + fields[at + 1 :]))
                    if len(fields) > at
                    else Row(line, fields)
                    for line, fields in rows
                ]
    return rows


def read_table(path: Path) -> Table:
    comments, lines = [], {}
    for number, line in enumerate(re.split(r"\r\n|\r|\n", _decode(path)), start=1):
        if line.lstrip(' \t"').startswith(("#", "%")):
            comments.append(line.strip(' \t"#%'))
        elif line.strip():
            lines[number] = line
    delimiter = _guess_delimiter(list(lines.values()))
    rows = [Row(number, _trimmed(_split(line, delimiter))) for number, line in lines.items()]
    rows = [row for row in _with_time_first([row for row in rows if row.fields]) if row.fields]

    def is_data(row: Row) -> bool:
        first, *others = [field for field in row.fields if field]
        is_title = delimiter is None and any(
            len(f) > 3 and f.isalpha() and not _MISSING.fullmatch(f) for f in others
        )
        return bool(STAMP.fullmatch(first)) and not is_title

    filled = [sum(map(bool, row.fields)) for row in rows]
    start = next((i for i, row in enumerate(rows) if is_data(row) and filled[i] > 1), None)
    if start is None:
        raise ValueError(
            f"{path} has no line with a year or date followed by a value. Put four-digit years, "
            "or dates such as 2019-07-25, in the first column."
        )
    while start and filled[start - 1] == 1 and is_data(rows[start - 1]):
        start -= 1  # years before the first value
    margin = min(next(i for i, field in enumerate(row.fields) if field) for row in rows[start:])
    rows = [Row(row.line, row.fields[margin:]) for row in rows]
    above = rows[start - 1] if start else Row(0, [""])
    header = above.fields if len(above.fields) > 1 else []
    if header and header[0][:1].isdigit() and _NUMBER.fullmatch(header[1]):
        header, start = [], start - 1  # a row of data with a mistyped year
    rows = [row for row in rows[start:] if row.fields != header]
    table = Table(path, comments, header, rows, delimiter)
    for row in rows:
        if not STAMP.fullmatch(row.fields[0]):
            fix = "Correct it, or start the line with '#'."
            raise table.error(row, f"{row.fields[0]!r} is not a year or a date. {fix}")
    return table
