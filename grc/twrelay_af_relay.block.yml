id: twrelay_af_relay
label: AF Relay
category: '[Two-Way Relay]'
flags: [python]

parameters:
-   id: scale
    label: Scale
    dtype: enum
    default: power
    options: [power, gain]
    option_labels: [To a power, By a fixed gain]
-   id: power
    label: Power
    dtype: real
    default: '2.0'
    hide: ${ 'none' if scale == 'power' else 'all' }
-   id: gain
    label: Gain (amplitude)
    dtype: real
    default: '1.0'
    hide: ${ 'none' if scale == 'gain' else 'all' }
-   id: delay
    label: Delay (samples)
    dtype: int
    default: '0'
-   id: freq_offset
    label: Frequency Offset (Hz)
    dtype: real
    default: '0.0'
-   id: saturation
    label: Saturation (amplitude)
    dtype: raw
    default: None
    hide: ${ 'part' if saturation is None else 'none' }
-   id: samp_rate
    label: Sample Rate (Hz)
    dtype: real
    default: samp_rate
-   id: burst_len
    label: Untagged Burst Length
    dtype: int
    default: '96'
    hide: part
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
- ${ 0 <= power < float('inf') }
- ${ 0 <= gain < float('inf') }
- ${ delay >= 0 }
- ${ samp_rate > 0 }
- ${ abs(freq_offset) <= samp_rate / 2 }
- ${ burst_len >= 1 }
- ${ saturation is None or 0 < saturation < float('inf') }

templates:
    imports: from gnuradio import twrelay
    make: |-
        twrelay.af_relay(
            gain=${ gain if str(scale) == 'gain' else None },
            power=${power},
            delay=${delay},
            freq_offset=${freq_offset},
            samp_rate=${samp_rate},
            burst_len=${burst_len},
            burst_tag=${burst_tag},
            saturation=${saturation})
    callbacks:
    - set_gain(${ gain if str(scale) == 'gain' else None })
    - set_power(${power})
    - |-
        reconfigure({'freq_offset': ${freq_offset}, 'samp_rate': ${samp_rate}})
    - set_saturation(${saturation})

documentation: |-
    An amplify-and-forward relay: scales, delays and shifts in frequency.

    Power: the mean output power over each burst. One gain is held from a burst's start to the next's. The paper uses 2, the sum of the sources' powers.
    Delay: this many zeros come first, and tags move with their samples.
    Frequency Offset: a net shift, positive upward. A relay's own oscillator cancels between its two sides, so this is normally 0. It moves the own echo too: give CFO Estimator the same Echo Offset.
    Saturation: the output amplitude that the amplifier tends to (Rapp, p = 2); None is linear. Power**0.5 saturates at the RMS.
    Burst Tag: marks a burst's start, and holds its length.
    Untagged Burst Length: without such tags, a burst is this many samples after a 6 dB rise in power.

    Power, Gain, Frequency Offset, Sample Rate and Saturation can change at run time.

file_format: 1
