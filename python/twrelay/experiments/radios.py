"""From a user's addresses and gains to an `Experiment` with its radios open."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..dsp.stream.advice import Adviser, round_terms
from ..radio.round.plan import ROLES, RoundPlan, chosen_carrier
from ..radio.usrp.opening import Frontend, uhd_log_level, usrp_address
from ..radio.virtual_usrp import stepping_for

if TYPE_CHECKING:
    from ..radio.experiment import Experiment

Gain = float | str | Sequence[float | str] | Mapping[str, float | str]


def check_addresses(addresses: Any) -> dict[str, str]:
    """Return them in the order of the roles."""
    known = isinstance(addresses, Mapping) and addresses and set(addresses) <= set(ROLES)
    if not (known and all(isinstance(address, str) for address in addresses.values())):
        raise ValueError(
            f"addresses must be a dict that gives UHD addresses to some of {', '.join(ROLES)}; "
            f"got {addresses!r}"
        )
    return {role: addresses[role] for role in ROLES if role in addresses}


def frontends_for(roles: Iterable[str], **settings: Any) -> dict[str, Frontend]:
    """Give each role its share of `Frontend`'s settings, each one for all or one for each role."""

    def share(role: str, name: str) -> Any:
        value = settings[name]
        if isinstance(value, Mapping) and role in value and set(value) <= set(ROLES):
            return value[role]
        if isinstance(value, (list, tuple, np.ndarray)) and np.shape(value) == (len(ROLES),):
            return value[ROLES.index(role)]
        if isinstance(value, (Mapping, list, tuple, np.ndarray)):
            raise ValueError(
                f"{name} must be one value, or one each for {', '.join(ROLES)}; got {value!r}"
            )
        return value

    return {role: Frontend(**{name: share(role, name) for name in settings}) for role in roles}


def open_experiment(
    plan: RoundPlan,
    addresses: Mapping[str, str],
    frontends: Mapping[str, Frontend],
    rounds: int = 0,
    **choices: Any,
) -> Experiment:
    """Check every address, and open the radios. `choices` are the keywords of `Experiment`."""
    # Both count only before their library loads. GNU Radio would log to standard output.
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", uhd_log_level(addresses.values()))
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
    for address in addresses.values():
        usrp_address(address, chosen_carrier(plan))
    from ..radio.experiment import Experiment

    devices = {role: stepping_for(args, plan.turnaround) for role, args in addresses.items()}
    experiment = Experiment(devices, plan, frontends, rounds, **choices)
    for role, node in experiment.nodes.items():
        say = functools.partial(_note, experiment.advice, role)
        node.adviser = Adviser(say, round_terms(role))
    return experiment


def _note(advice: list[str], role: str, text: str) -> None:
    advice.append(text if text.startswith(f"{role} ") else f"{role}: {text}")
