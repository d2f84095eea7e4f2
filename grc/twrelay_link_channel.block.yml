id: twrelay_link_channel
label: Link Channel
category: '[Two-Way Relay]'
flags: [python]

parameters:
-   id: fading_taps
    label: 'Rayleigh Taps (0: fixed)'
    dtype: int
    default: '0'
-   id: taps
    label: Taps
    dtype: complex_vector
    default: '[1.0]'
    hide: ${ 'all' if fading_taps else 'none' }
-   id: decay
    label: Decay (samples)
    dtype: real
    default: '1.0'
    hide: ${ 'part' if fading_taps else 'all' }
-   id: delay
    label: Delay (samples)
    dtype: real
    default: '0'
    hide: ${ 'none' if delay else 'part' }
-   id: tx_freq
    label: TX Oscillator (Hz)
    dtype: real
    default: '0.0'
-   id: rx_freq
    label: RX Oscillator (Hz)
    dtype: real
    default: '0.0'
-   id: noise_voltage
    label: Noise Voltage (RMS)
    dtype: real
    default: '0.0'
-   id: linewidth
    label: Linewidth (Hz)
    dtype: real
    default: '0.0'
    hide: ${ 'none' if linewidth else 'part' }
-   id: image_db
    label: IQ Image (dB)
    dtype: raw
    default: None
    hide: ${ 'part' if image_db is None else 'none' }
-   id: samp_rate
    label: Sample Rate (Hz)
    dtype: real
    default: samp_rate
    hide: part
-   id: seed
    label: Seed
    dtype: int
    default: '0'
-   id: burst_tag
    label: Burst Tag
    dtype: string
    default: burst_start
    hide: part

inputs:
-   domain: stream
    dtype: complex

outputs:
-   domain: stream
    dtype: complex

asserts:
- ${ 0 <= fading_taps <= 4096 }
- ${ len(taps) >= 1 }
- ${ decay > 0 }
- ${ 0 <= delay < float('inf') }
- ${ 0 <= noise_voltage < float('inf') }
- ${ samp_rate > 0 }
- ${ abs(tx_freq) <= samp_rate / 2 }
- ${ abs(rx_freq) <= samp_rate / 2 }
- ${ seed >= 0 }
- ${ 0 <= linewidth <= samp_rate }
- ${ image_db is None or image_db <= 0 }

templates:
    imports: from gnuradio import twrelay
    make: |-
        twrelay.link_channel(
            taps=${taps},
            fading_taps=${fading_taps},
            decay=${decay},
            delay=${delay},
            tx_freq=${tx_freq},
            rx_freq=${rx_freq},
            noise_voltage=${noise_voltage},
            samp_rate=${samp_rate},
            seed=${seed},
            burst_tag=${burst_tag},
            linewidth=${linewidth},
            image_db=${image_db})
    callbacks:
    - set_taps(${taps})
    - |-
        reconfigure({'tx_freq': ${tx_freq}, 'rx_freq': ${rx_freq}, 'linewidth': ${linewidth}, 'samp_rate': ${samp_rate}})
    - set_noise_voltage(${noise_voltage})
    - set_image_db(${image_db})

documentation: |-
    One radio hop: up-conversion, multipath, delay, down-conversion and noise.

    Rayleigh Taps: 0 uses Taps. Otherwise this many taps are drawn again at each Burst Tag. Their mean powers fall as exp(-n / Decay) and sum to 1. The paper uses 8 taps and a decay of 1.
    Delay: may be fractional. Tags move by its whole part.
    Oscillators: each one's error from the nominal carrier. The signal moves up by TX minus RX.
    Noise Voltage: 10**(-snr_db / 20) for a signal of unit power.
    Linewidth: the phase noise of the two oscillators together, a random walk of variance 2 pi Linewidth / Sample Rate a sample.
    IQ Image: of each of the two mixers, such as -35; None is perfect. The seed decides their phases.
    Seed: give each link its own, or they fade alike.

    A finite stream grows by the delay and the channel's tail. Taps, both oscillators, the noise, Sample Rate, Linewidth and IQ Image can change at run time.

file_format: 1
