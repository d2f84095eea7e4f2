"""What more antennas gain, and whether the error bar holds, as the relay's noise grows."""

import numpy as np
from gnuradio import twrelay
from gnuradio.twrelay.dsp import channel
from gnuradio.twrelay.dsp.scenario import Links, send_through_relay

BURSTS, PAD, OFFSET = 4000, 150, -0.003
PAIR = twrelay.optimal_pair()


def heard(relay_db, last_db, antennas):
    """The paper's rounds, but with an SNR for each hop."""
    rng, rows = np.random.default_rng(1), []
    sent = tuple(np.pad(preamble.samples, PAD) for preamble in PAIR)
    for _ in range(BURSTS // 200):
        links = Links.rayleigh(rng, 200)
        last = channel.rayleigh_taps(rng, (antennas, 200))
        # With a last hop of one tap that is 1 and no noise, this is what the relay sends.
        wire = (np.ones((200, 1), complex),) * 2
        forwarded = send_through_relay(
            sent, Links(links.up, wire), np.inf, rng, (0, 0, OFFSET), measured=slice(PAD, -PAD)
        )
        at_relay = forwarded.heard[0] + forwarded.gain[:, None] * noise(
            rng, forwarded.heard[0], relay_db
        )
        arrived = channel.convolve(at_relay, last)
        rows.append((arrived + noise(rng, arrived, last_db)).reshape(antennas, -1))
    return np.hstack(rows)


def noise(rng, like, snr_db):
    return channel.complex_noise(rng, like.shape) * 10 ** (-snr_db / 20)


def errors_and_bars(samples):
    receiver = twrelay.Receiver(*PAIR, antennas=len(samples))
    bursts = receiver.feed(samples) + receiver.flush()
    return np.transpose([(b.cfo_hz - OFFSET, b.std_hz) for b in bursts if b.trusted])


if __name__ == "__main__":
    print("| SNR: relay, antenna | Antennas | MSE / one antenna's | Trusted | Coverage |")
    for relay_db, last_db, count in [
        *((db, 20, 2) for db in (60, 30, 26, 20)),
        (20, 50, 2),
        (20, 20, 4),
    ]:
        samples = heard(relay_db, last_db, count)
        alone = np.concatenate([errors_and_bars(row[None])[0] for row in samples[:2]])
        errors, bars = errors_and_bars(samples)
        print(
            f"| {relay_db}, {last_db} dB | {count} | {np.mean(errors**2) / np.mean(alone**2):.2f} "
            f"| {len(errors) / BURSTS:.1%} | {np.mean(np.abs(errors) < 1.96 * bars):.1%} |",
            flush=True,
        )
