import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = sorted((ROOT / "xeea").rglob("*.py"))
LAYERS = [
    *("version", "errors", "stats.kernels", "stats.model", "stats.fitting", "stats.methods"),
    *(
        "stats.study",
        "stats",
        "execution",
        "conventions",
        "prepare",
        "analysis",
        "simulation",
        "plot",
    ),
    *("report", "accessor", "__init__"),
]


def layer(module):
    return next(n for n, name in enumerate(LAYERS) if f"{module}.".startswith(f"xeea.{name}."))


def test_imports_point_one_way():
    for path in SOURCES:
        own = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        imported = re.findall(r"^\s*(?:from|import) ([\w.]+)", path.read_text(), re.MULTILINE)
        for module in (name for name in imported if name.startswith("xeea.")):
            assert layer(module) <= layer(own), (path, module)
        libraries = {name.split(".")[0] for name in imported}
        assert ".stats." not in own or not {"xarray", "dask", "pandas"} & libraries


@pytest.mark.parametrize(
    "name",
    ["gev", "gumbel", "normal", "lognormal", "shift_scale", "ppar", "hpar", "gpar", "cpar", "mwwa"],
)
def test_drivers_read_records_and_not_names(name):
    def spells_it(path):
        nodes = ast.walk(ast.parse(path.read_text()))
        return any(isinstance(node, ast.Constant) and node.value == name for node in nodes)

    assert 1 <= sum(map(spells_it, SOURCES)) <= 2
