"""A plan as the fields of a log's header or of a recording."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...own.stored_pair import digest, read_pair, stored_pair
from .plan import PipelinedPlan, RoundPlan, own_pair

FIELDS = tuple(field.name for field in dataclasses.fields(RoundPlan) if field.name[0] != "_")
# The settings that hosts must share to take part in one round, and that every release stores.
AGREED = ("freq", "samp_rate", "block_len", "num_blocks", "payload_len", "turnaround", "latency")


def stored_plan(plan: RoundPlan) -> dict[str, Any]:
    values = {name: getattr(plan, name) for name in FIELDS}
    fields = {name: np.asarray(value).item() for name, value in values.items()}  # JSON has no NumPy
    if pair := own_pair(plan):
        fields["pair"] = stored_pair(pair)
    return fields | ({"pipelined": True} if isinstance(plan, PipelinedPlan) else {})


def read_plan(fields: Mapping[str, Any]) -> RoundPlan:
    """Return the plan, with the default for any field that is missing."""
    kind: Any = PipelinedPlan if fields.get("pipelined") is True else RoundPlan
    given = {name: fields[name] for name in FIELDS if name in fields}
    return kind(**given, pair=read_pair(fields.get("pair")))


def agreed_settings(plan: RoundPlan) -> dict[str, Any]:
    """Return what two files must have alike to be of the same rounds."""
    pair = own_pair(plan)
    named = {name: getattr(plan, name) for name in (*AGREED, "group")}
    return named | {"pair": digest(pair) if pair else "optimal"}
