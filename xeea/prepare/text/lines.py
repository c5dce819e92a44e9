"""The lines of a text file, in any usual encoding and within limits of size."""

import codecs
import unicodedata
from pathlib import Path

MOST_BYTES, MOST_LINES, LONGEST_LINE = 32 * 2**20, 500_000, 10_000
_INSTEAD = "Read a larger table with pandas."
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _decode(path: Path) -> str:
    with path.open("rb") as file:
        raw = file.read(MOST_BYTES + 1)
    if len(raw) > MOST_BYTES:
        raise ValueError(
            f"{path} is over {MOST_BYTES // 2**20} MB, too large for one series. {_INSTEAD}"
        )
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
    return text


def read_lines(path: Path) -> list[str]:
    text = _decode(path).replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MOST_LINES or max(map(len, text.split("\n"))) > LONGEST_LINE:
        raise ValueError(
            f"{path} has over {MOST_LINES:,} lines, or a line of over {LONGEST_LINE:,} characters. "
            f"Give each time a line of its own. {_INSTEAD}"
        )
    invisible = (c for c in set(text) - {"\t", "\n"} if unicodedata.category(c) in ("Cf", "Cc"))
    text = text.translate({**dict.fromkeys(map(ord, invisible)), ord("\N{MINUS SIGN}"): "-"})
    return unicodedata.normalize("NFKC", text.replace("º", "°")).split("\n")
