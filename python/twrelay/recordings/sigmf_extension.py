"""Our SigMF extension, which twrelay.sigmf-ext.md defines, and other programs' extensions."""

import math
from collections.abc import Mapping
from typing import Any

NAME, VERSION = "twrelay", "1.2.0"
EARLIER = ("1.0.0", "1.1.0")


def prefixed(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Put fields in our namespace. JSON has no NaN or Inf, so such figures are left out."""
    return {
        f"{NAME}:{name}": value
        for name, value in fields.items()
        if not isinstance(value, float) or math.isfinite(value)
    }


def unprefixed(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields of our namespace, by their bare names."""
    split = ((key.partition(":"), value) for key, value in fields.items())
    return {name: value for (space, _, name), value in split if space == NAME}


def _declared(fields: Mapping[str, Any]) -> list[dict[str, Any]]:
    entries = fields.get("core:extensions")
    if isinstance(entries, dict):  # before SigMF 1.0, each name had a version or "optional"
        return [
            {"name": name, "version": str(version), "optional": version == "optional"}
            for name, version in entries.items()
        ]
    return [e for e in entries if isinstance(e, dict)] if isinstance(entries, list) else []


def declare(fields: dict[str, Any]) -> None:
    """List ours in a global object, once, and in place of an earlier version."""
    entries = _declared(fields)
    if not any(entry.get("name") == NAME for entry in entries):
        entries.append({"name": NAME, "version": VERSION, "optional": True})
    for entry in entries:
        if entry.get("name") == NAME and entry.get("version") in EARLIER:
            entry["version"] = VERSION
    fields["core:extensions"] = entries


def unsupported(fields: Mapping[str, Any]) -> list[str]:
    """The extensions that a global object says a reader needs, and that we do not know."""
    return [
        f"{entry.get('name')!r} {entry.get('version')!r}"
        for entry in _declared(fields)
        if str(entry.get("optional")).lower() in ("false", "0")
        and (entry.get("name"), _major(entry.get("version"))) != (NAME, _major(VERSION))
    ]


def _major(version: object) -> str:
    return str(version).lstrip("v").partition(".")[0]
