"""The parts of a self-contained page. All text is escaped here, and only here."""

import base64
import html
import io
from collections.abc import Iterable
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; max-width: 62rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.7rem; line-height: 1.25 }
h2 { font-size: 1.25rem; margin-top: 2.2rem; border-bottom: 1px solid #ccc }
h3 { font-size: 1rem; margin-bottom: 0.3rem }
.finding { font-size: 1.08rem; background: #f3f6f9; padding: 0.7rem 1rem; margin: 0.6rem 0 }
.table { overflow-x: auto; margin: 0.6rem 0 }
table { border-collapse: collapse; font-size: 0.82rem; font-variant-numeric: tabular-nums }
th, td { padding: 0.2rem 0.6rem; border-bottom: 1px solid #e2e2e2; text-align: left;
  white-space: pre-line }
thead th { border-bottom: 1px solid #555; vertical-align: bottom }
tr.group { background: #f3f3f3; font-weight: 600 }
figure { margin: 1.2rem 0; break-inside: avoid }
img { max-width: 100%; height: auto }
figcaption { font-size: 0.85rem; color: #555 }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_DPI = 150


def _text(value: Any) -> str:
    return html.escape(str(value))


class Page:
    def __init__(self, title: str) -> None:
        self._title, self._parts = title, [f"<h1>{_text(title)}</h1>"]

    def heading(self, text: str, level: int = 2) -> None:
        self._parts.append(f"<h{level}>{_text(text)}</h{level}>")

    def paragraph(self, text: str, finding: bool = False) -> None:
        self._parts.append(f"<p{' class=finding' * finding}>{_text(text)}</p>")

    def items(self, texts: Iterable[str]) -> None:
        self._parts.append(f"<ul>{''.join(f'<li>{_text(text)}</li>' for text in texts)}</ul>")

    def table(self, table: pd.DataFrame, bold: Iterable[str] = ()) -> None:
        def row(cells: Iterable[Any], tag: str, group: bool = False) -> str:
            inner = "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells)
            return f"<tr{' class=group' * group}>{inner}</tr>"

        head = row([table.index.name or "", *table.columns], "th")
        body = "\n".join(row(one, "td", one[0] in bold) for one in table.fillna("").itertuples())
        self._parts.append(f"<div class=table><table><thead>{head}</thead>{body}</table></div>")

    def figure(self, axes: Any, caption: str) -> None:
        figure, image = (axes[0] if hasattr(axes, "flat") else axes).figure, io.BytesIO()
        figure.savefig(image, format="png", dpi=_DPI, metadata={"Software": None})
        plt.close(figure)
        source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
        width = round(96 * figure.get_figwidth())
        self._parts.append(
            f'<figure><img alt="{_text(caption)}" width={width} src="{source}">'
            f"<figcaption>{_text(caption)}</figcaption></figure>"
        )

    def html(self) -> str:
        head = [
            "<!DOCTYPE html><html lang=en><head><meta charset=utf-8>",
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name=viewport content="width=device-width, initial-scale=1">',
            f"<title>{_text(self._title)}</title><style>{_STYLE}</style></head><body>",
        ]
        return "\n".join([*head, *self._parts, "</body></html>\n"])
