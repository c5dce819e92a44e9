"""One self-contained file from the template, styles and scripts in ``assets/``."""

import base64
import hashlib
import io
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
import matplotlib.pyplot as plt

from xeea.conventions.roles import GROUP_ROWS

_SCRIPTS = ("leaflet/leaflet.js", "numbers.js", "places.js", "map.js", "forest.js", "explorer.js")
_DPI = 150


class Figure(NamedTuple):
    source: str
    width: int
    caption: str

    @classmethod
    def of(cls, axes: Any, caption: str) -> "Figure":
        figure, image = (axes[0] if hasattr(axes, "flat") else axes).figure, io.BytesIO()
        figure.savefig(image, format="png", dpi=_DPI, metadata={"Software": None})
        plt.close(figure)
        source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
        return cls(source, round(96 * figure.get_figwidth()), caption)


def _asset(name: str) -> str:
    return (files("xeea.report") / "assets" / name).read_text("utf-8")


def render(parts: dict[str, Any]) -> str:
    """The template escapes all text, and the page's policy lets no other script run."""
    styles, scripts = [_asset("page.css")], []
    if parts["explorer"]:
        styles.insert(0, _asset("leaflet/leaflet.css"))
        scripts = [f"/* Leaflet:\n{_asset('leaflet/LICENSE')}*/", *map(_asset, _SCRIPTS)]
    script = "\n".join(scripts)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    pages = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return pages.from_string(_asset("page.html")).render(
        parts, style="\n".join(styles), script=script, digest=digest, groups=GROUP_ROWS
    )
