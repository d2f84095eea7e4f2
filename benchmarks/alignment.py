"""How far apart the sources arrive at the relay, by the virtual radios' true time."""

import numpy as np
from gnuradio import twrelay
from gnuradio.twrelay.radio import virtual_usrp
from gnuradio.twrelay.radio.experiment import Experiment
from gnuradio.twrelay.radio.usrp.opening import Frontend

ROUNDS, LIGHT_SPEED = 1000, 299_792_458.0
POSITIONS = {"relay": 0, "source1": -30, "source2": 45}


def measure(freq, ppms, seed):
    names = {role: f"{role}-{seed}" for role in POSITIONS}
    devices = {
        role: virtual_usrp.address(names[role], ppm=ppm, pos=POSITIONS[role], seed=seed)
        for role, ppm in zip(POSITIONS, ppms, strict=True)
    }
    plan, errors = twrelay.RoundPlan(freq=freq), {1: [], 2: []}
    experiment = Experiment(devices, plan, Frontend(), ROUNDS)
    for k, found in errors.items():
        truth = (ppms[3 - k] - ppms[k]) * freq / 1e6
        experiment.nodes[f"source{k}"].listeners.append(
            lambda outcome, found=found, truth=truth: (
                outcome.burst and found.append(outcome.burst.cfo_hz - truth)
            )
        )
    experiment.run_until(lambda: False)
    first, second = (
        np.array(virtual_usrp.sent_at(names[role])) + abs(POSITIONS[role]) / LIGHT_SPEED
        for role in ("source1", "source2")
    )
    skew = np.abs(first[:, None] - second).min(axis=1) * plan.samp_rate
    print(
        f"{freq / 1e6:g} MHz, ppm {ppms}: worst skew {skew.max():.2f} samples in {len(skew)} rounds"
    )
    for k, found in errors.items():
        rms = np.sqrt(np.mean(np.square(found)))
        print(f"  S{k}: {len(found)} errors, median {np.median(found):+.1f} Hz, RMS {rms:.1f} Hz")


if __name__ == "__main__":
    measure(915e6, (3.1, -1.7, 2.6), seed=1)
    measure(915e6, (5, -5, 5), seed=2)
    measure(2.45e9, (0, 5, -5), seed=3)
