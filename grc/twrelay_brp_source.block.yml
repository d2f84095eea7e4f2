id: twrelay_brp_source
label: BRP Source
category: '[Two-Way Relay]'
flags: [python]

parameters:
-   id: preamble
    label: Preamble
    dtype: raw
    default: twrelay.optimal_pair()[0]
-   id: gap
    label: Gap (samples)
    dtype: int
    default: '904'
-   id: count
    label: 'Bursts (0: endless)'
    dtype: int
    default: '0'
-   id: amplitude
    label: Amplitude
    dtype: real
    default: '1.0'
    hide: part
-   id: triggered
    label: Send
    dtype: enum
    default: 'False'
    options: ['False', 'True']
    option_labels: [Periodically, On each message]
-   id: burst_tag
    label: Burst Tag
    dtype: string
    default: burst_start
    hide: part

inputs:
-   domain: message
    id: trigger
    optional: true

outputs:
-   domain: stream
    dtype: complex

asserts:
- ${ hasattr(preamble, 'block_len') }
- ${ gap >= 0 }
- ${ count >= 0 }
- ${ 0 <= amplitude < float('inf') }

templates:
    imports: from gnuradio import twrelay
    make: |-
        twrelay.brp_source(
            preamble=${preamble},
            gap=${gap},
            count=${count},
            amplitude=${amplitude},
            triggered=${triggered},
            burst_tag=${burst_tag})
    callbacks:
    - set_preamble(${preamble})
    - set_gap(${gap})
    - set_amplitude(${amplitude})

documentation: |-
    Sends bursts of a block-rotated preamble (BRP), each followed by Gap zeros.

    Preamble: pair[0] or pair[1] of a Preamble Pair, or any twrelay.Preamble.
    Bursts: the flowgraph ends after this many.
    Amplitude: RMS of the preamble.
    Send: periodically, or one burst for each message on port trigger, with no samples in between.
    Burst Tag: put on each burst's first sample. Its value is the preamble's length. AF Relay, Link Channel and CFO Estimator (as Sync Tag) read it.

    Preamble, Gap and Amplitude can change at run time, from the next burst. Two sources with the same new settings fall into step again by themselves.

file_format: 1
