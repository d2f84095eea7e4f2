id: twrelay_echo_canceller
label: Echo Canceller
category: '[Two-Way Relay]/Your Modem'
flags: [python]

parameters:
-   id: own
    label: Own Preamble
    dtype: raw
    default: twrelay.optimal_pair()[0]
-   id: partner
    label: Partner Preamble
    dtype: raw
    default: twrelay.optimal_pair()[1]
-   id: samp_rate
    label: Sample Rate (Hz)
    dtype: real
    default: samp_rate
-   id: delay
    label: Relay Delay (samples)
    dtype: int
    default: '0'
    hide: part
-   id: max_offset
    label: Max Offset (Hz)
    dtype: raw
    default: None
    hide: ${ 'part' if max_offset is None else 'none' }

inputs:
-   label: heard
    domain: stream
    dtype: complex
-   label: own
    domain: stream
    dtype: complex

outputs:
-   domain: stream
    dtype: complex
-   domain: message
    id: cfo
    optional: true

asserts:
- ${ hasattr(own, 'block_len') and hasattr(partner, 'block_len') }
- ${ own.block_len == partner.block_len }
- ${ samp_rate > 0 }
- ${ delay >= 0 }
- ${ max_offset is None or 0 < max_offset <= samp_rate / 2 }

templates:
    imports: from gnuradio import twrelay
    make: |-
        twrelay.echo_canceller(
            own=${own},
            partner=${partner},
            samp_rate=${samp_rate},
            delay=${delay},
            max_offset=${max_offset})
    callbacks:
    - |-
        reconfigure({'samp_rate': ${samp_rate}, 'max_offset': ${max_offset}})

documentation: |-
    Takes this source's own echo out of what it hears, whatever the packets hold. Output sample n is heard sample n, less the echo.

    Input heard: what this source receives. Input own: the output of its own Preamble Inserter. The echo is measured on each own burst, whether or not the partner sends, and is followed as it moves.
    Relay Delay: the least that it can be. It matters only when it is over 64 bursts.
    Max Offset: as in CFO Estimator.

    It gives the tags and messages of CFO Estimator, so CFO Corrector and then your own receiver can follow. For those, the two sources' bursts must begin together.

    Sample Rate and Max Offset can change at run time.

file_format: 1
