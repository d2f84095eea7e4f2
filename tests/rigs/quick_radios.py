"""Three virtual radios with a short round, so that a test of many rounds is quick."""

from gnuradio import twrelay
from gnuradio.twrelay.radio import virtual_usrp

PLAN = twrelay.RoundPlan(freq=1e9, turnaround=0.004, payload_len=0)
PLACES = {"relay": (0, 0), "source1": (1, -30), "source2": (3, 45)}  # ppm and metres
TRUE_HZ = {"source1": 2000, "source2": -2000}


def address(role, **arguments):
    ppm, pos = PLACES[role]
    return virtual_usrp.address(
        f"quick-{role}", **{"ppm": ppm, "pos": pos, "step": 1e-3} | arguments
    )


def nodes(rounds=0, plan=PLAN, radio=None, **settings):
    """By role. `radio` has arguments for each radio. A tuple has a setting for each role."""
    return {
        role: twrelay.usrp_node(
            plan,
            role,
            address(role, **radio or {}),
            rounds,
            **{key: v[k] if isinstance(v, tuple) else v for key, v in settings.items()},
        )
        for k, role in enumerate(PLACES)
    }
