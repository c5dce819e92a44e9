"""What tells one run and one quantity from another, from attributes or else a file's name."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from xeea.conventions.roles import family_from

_MEMBER = re.compile(r"r\d+i\d+[a-e]?p\d+(f\d+)?")
_DOMAIN = re.compile(r"[A-Z]{3,}-\d+i?")
# Each project's file name, from its variable on.
_CMIP7 = "variable brand frequency region grid source experiment member"
_CORDEX_CMIP6 = "variable region driver experiment member institution source setup frequency"
_CORDEX = "variable region driver experiment member source setup frequency"
_CMIP = "variable table source experiment member grid"
_ATTRIBUTES = {
    "source": ("source_id", "model_id"),
    "driver": ("driving_source_id", "driving_model_id"),
    "institution": ("institution_id", "institute_id"),
    "experiment": ("driving_experiment_id", "experiment_id", "driving_experiment_name"),
    "member": (
        "driving_variant_label",
        "driving_model_ensemble_member",
        "variant_label",
        "member_id",
    ),
    "start": ("sub_experiment_id",),
    "setup": ("version_realization", "rcm_version_id"),
    "brand": ("branding_suffix",),
    "table": ("table_id",),
    "frequency": ("frequency",),
    "grid": ("grid_label",),
    "region": ("domain_id", "CORDEX_domain", "region"),
    "parent": ("parent_experiment_id",),
    "parent_member": ("parent_variant_label", "parent_experiment_rip"),
}


def from_name(name: str) -> dict[str, str]:
    """Of a CMIP or CORDEX file, or an intake-esm key."""
    parts = re.sub(r"\.(nc4?|zarr)$", "", re.split(r"[/\\]", name)[-1]).split("_")
    template = ""
    if len(parts) >= 8 and _MEMBER.fullmatch(parts[7]):
        template = _CMIP7
    elif len(parts) > 5 and _MEMBER.search(parts[4]) and _DOMAIN.fullmatch(parts[1]):
        template = _CORDEX_CMIP6 if len(parts) > 7 and re.match(r"v\d+-r", parts[7]) else _CORDEX
    elif len(parts) >= 5 and _MEMBER.search(parts[4]):
        template = _CMIP if len(parts) > 5 and parts[5].startswith("g") else _CMIP[:-5]
    if template:
        return dict(zip(template.split(), parts, strict=False))
    parts = re.split(r"[./]", name)
    keys = "source", "experiment", "table", "grid"
    return dict(zip(keys, parts[2:], strict=True)) if len(parts) == 6 else {}


def of_run(attrs: Mapping[str, Any], named: dict[str, str]) -> dict[str, str]:
    """With ``model`` and ``family`` added, as far as they are known."""
    facets = dict(named)
    numbers = [attrs.get(n) for n in ("realization", "initialization_method", "physics_version")]
    if all(number is not None for number in numbers):
        facets["member"] = "r{}i{}p{}".format(*numbers)
    for facet, names in _ATTRIBUTES.items():
        keys = (prefix + name for name in names for prefix in ("", "intake_esm_attrs:"))
        if value := next((str(attrs[key]).strip() for key in keys if attrs.get(key)), ""):
            facets[facet] = value
    if "table" in facets:  # CMIP5 writes 'Table day (date) checksum'
        facets["table"] = facets["table"].removeprefix("Table ").split()[0]
    start, member = facets.get("start", "none"), facets.get("member", "r1")
    facets["member"] = member if start == "none" or start in member else f"{start}-{member}"
    if "source" in facets:
        facets["model"] = "_".join(filter(None, (facets.get("driver"), facets["source"])))
    facets["family"] = facets.get("driver") or family_from(attrs) or facets.get("institution", "")
    return facets


def version_of(attrs: Mapping[str, Any], origin: str, modified: float) -> tuple[Any, ...]:
    """Later is greater: by the stated version, then the creation date, then the file's time."""
    folders = re.split(r"[/\\]", origin)[:-1]
    stated = [
        *re.findall(r"^v?(\d+(?:\.\d+)*)$", str(attrs.get("version", "")).strip()),
        *(found[1] for part in folders if (found := re.fullmatch(r"v(\d+(?:\.\d+)*)", part))),
        *re.findall(r"(?<![a-zA-Z0-9])v(\d{8})(?!\d)", origin),
    ]
    number = tuple(map(int, stated[-1].split("."))) if stated else ()
    created = pd.to_datetime(str(attrs.get("creation_date", "")), errors="coerce", utc=True)
    return number, 0.0 if pd.isna(created) else created.timestamp(), modified
