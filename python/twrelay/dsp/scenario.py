"""Rounds of two-way relaying, simulated hop by hop as in the paper's equations 1 and 2."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from . import channel, checks
from .checks import Complex, Real
from .impairments import image_level, phase_walk, saturated, with_image
from .relay import gain_for_power

PAPER_FREQS = (0.0, 0.001, -0.002)  # relay, source 1, source 2; cycles/sample


@dataclass(frozen=True)
class Links:
    """Taps of the four hops for a batch of rounds: `up` to the relay and `down` from it.

    `down` may have one more axis in front, for a source's receiving antennas. What it hears then
    has that axis too.
    """

    up: tuple[Complex, Complex]
    down: tuple[Complex, Complex]

    @classmethod
    def rayleigh(
        cls, rng: np.random.Generator, rounds: int, num_taps: int = 8, decay: float = 1.0
    ) -> Links:
        """Independent fading on every hop; the defaults are the paper's."""
        taps = channel.rayleigh_taps(rng, (4, rounds), num_taps, decay)
        return cls((taps[0], taps[1]), (taps[2], taps[3]))


@dataclass(frozen=True)
class Rounds:
    """What both sources heard, and the truth behind it. Sources are numbered 1 and 2."""

    heard: tuple[Complex, Complex]
    links: Links
    gain: Real
    freqs: tuple[float, float, float]
    noise_power: float

    def cfo(self, source: int) -> float:
        """Partner minus own, in cycles/sample."""
        return self.freqs[3 - source] - self.freqs[source]

    def response(self, sender: int, source: int) -> Complex:
        """The two-hop taps, h21 or h11 in the paper. The relay's oscillator does not enter."""
        taps = channel.convolve(self.links.up[sender - 1], self.links.down[source - 1])
        return self.gain[:, None] * channel.baseband_taps(taps, self.freqs[sender])

    def noise_cov(self, source: int, size: int) -> Complex:
        """R, the covariance of `size` samples of the relay's forwarded noise and the own."""
        taps = self.gain[:, None] * self.links.down[source - 1]
        return self.noise_power * noise_covariance(
            channel.baseband_taps(taps, self.freqs[source]), size
        )


def noise_covariance(taps: Complex, size: int) -> Complex:
    """K K^H + I, for unit noise at a relay heard through `taps`, which include its gain."""
    count = taps.shape[-1]
    lags = channel.convolve(taps, np.conj(taps[..., ::-1]))
    lags = np.concatenate([lags, np.zeros((*lags.shape[:-1], 1))], axis=-1)
    distance = np.subtract.outer(np.arange(size), np.arange(size))
    return lags[..., np.where(np.abs(distance) < count, distance + count - 1, -1)] + np.eye(size)


def send_through_relay(
    sent: tuple[Complex, Complex],
    links: Links,
    snr_db: float,
    rng: np.random.Generator,
    freqs: tuple[float, float, float] = PAPER_FREQS,
    relay_power: float = 2.0,
    measured: slice | None = None,
    limit: float = np.inf,
    *,
    linewidth: float = 0.0,
    image_db: float | None = None,
    saturation: float | None = None,
    radio_rng: np.random.Generator | None = None,
) -> Rounds:
    """Send both signals, of equal length, through the relay; an infinite SNR adds no noise.

    The SNR is that of a unit-power signal at each receiver. The relay sets one gain a round
    from the samples in `measured`: by default, as many as were sent. Its envelope is clipped
    at `limit`.

    Each source's transmitter and receiver has its own phase noise of `linewidth`, in
    cycles/sample. All six mixers have an IQ image of `image_db`, at a new phase each round. The
    relay's amplifier tends to the amplitude `saturation`. With a `radio_rng` to draw these, the
    noise is the same with and without them.
    """
    linewidth, image = checks.real("linewidth", linewidth, 0, 1), image_level(image_db)
    rounds = np.broadcast_shapes(*(x.shape[:-1] for x in (*sent, *links.up)))
    voltage, radios = 10 ** (-snr_db / 20), radio_rng or rng

    def noisy(x: Complex) -> Complex:
        return x + voltage * channel.complex_noise(rng, x.shape)

    def wandering(x: Complex) -> Complex:
        if not linewidth:
            return x
        # One oscillator serves all of a source's antennas, but each has its own mixer.
        return x * np.exp(1j * phase_walk(radios, (*rounds, x.shape[-1]), linewidth))

    def mixed(x: Complex) -> Complex:
        if not image:
            return x
        mixers = np.broadcast_shapes(rounds, x.shape[:-1])
        return with_image(x, image * np.exp(2j * np.pi * radios.random((*mixers, 1))))

    arrivals = [
        channel.propagate(wandering(mixed(sent[k])), links.up[k], freqs[k + 1], freqs[0])
        for k in (0, 1)
    ]
    at_relay = mixed(noisy(arrivals[0] + arrivals[1]))
    gain = gain_for_power(at_relay[:, measured or slice(sent[0].shape[-1])], relay_power)
    relayed = mixed(gain[:, None] * at_relay)
    if saturation is not None:
        relayed = saturated(relayed, checks.positive("saturation", saturation))
    relayed /= np.maximum(1, np.abs(relayed) / limit)
    first, second = (
        mixed(noisy(wandering(channel.propagate(relayed, links.down[k], freqs[0], freqs[k + 1]))))
        for k in (0, 1)
    )
    return Rounds((first, second), links, gain, freqs, voltage**2)


simulate = send_through_relay  # its released name; `twrelay.simulate` is another function
