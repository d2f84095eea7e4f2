"""The stock Schmidl-Cox synchroniser on the paper's channels, beside this module's receiver."""

import numpy as np
from gnuradio import blocks, digital, gr, twrelay
from gnuradio.twrelay.dsp.profiles import make_profile
from gnuradio.twrelay.dsp.scenario import Links, send_through_relay
from gnuradio.twrelay.studies.trials import bounds

ROUNDS, PAD, RATE = 2000, 250, 1e6


def heard(pair, snr_db, offset):
    rng = np.random.default_rng(1)
    sent = tuple(np.pad(preamble.samples, PAD) for preamble in pair)
    freqs, burst = (0, 0.001, 0.001 + offset), slice(PAD, PAD + 96)
    return send_through_relay(sent, Links.rayleigh(rng, ROUNDS), snr_db, rng, freqs, measured=burst)


def stock(samples, fft_len):
    """Its offsets in cycles/sample: the last that it latches in each round."""
    top, phases, marks = gr.top_block(), blocks.vector_sink_f(), blocks.vector_sink_b()
    sync = digital.ofdm_sync_sc_cfb(fft_len, 16, use_even_carriers=True)
    top.connect(blocks.vector_source_c(samples.ravel().tolist()), sync, phases)
    top.connect((sync, 1), marks)
    top.run()
    values = np.array(phases.data()) / (np.pi * fft_len)
    by_round = {
        at // samples.shape[1]: values[at] for at in np.flatnonzero(marks.data()[: len(values)])
    }
    return np.array(list(by_round.values()))


def main():
    own, partner = pair = twrelay.optimal_pair()
    print("SNR  offset  estimator                     found  mean Hz  MSE / EMCB")
    for snr_db, offset in ((20, -0.003), (30, -0.003), (20, 0.017)):
        rounds = heard(pair, snr_db, offset)
        emcb = np.mean(bounds(["emcb"], rounds, pair, make_profile("paper", 1, 16), offset))
        receiver = twrelay.Receiver(own, partner)
        bursts = receiver.feed(rounds.heard[0].ravel()) + receiver.flush()
        periodic = heard(twrelay.preamble_pair(angle_difference=0), snr_db, offset).heard[0]
        results = {f"ofdm_sync_sc_cfb, fft_len {n}": stock(periodic, n) for n in (32, 64)}
        results["Receiver, joint"] = np.array([burst.cfo_hz for burst in bursts])
        for name, estimates in results.items():
            if len(estimates) == 0:
                print(f"{snr_db:3} {offset:7}  {name:29} finds nothing")
                continue
            ratio = np.mean((32 * np.pi * (estimates - offset)) ** 2) / emcb
            print(
                f"{snr_db:3} {offset:7}  {name:29} {len(estimates) / ROUNDS:5.0%} "
                f"{estimates.mean() * RATE:8.0f} {ratio:11.2f}"
            )


if __name__ == "__main__":
    main()
