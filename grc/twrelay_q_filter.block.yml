id: twrelay_q_filter
label: Q Filter
category: '[Two-Way Relay]'
flags: [python]

parameters:
-   id: preamble
    label: Own Preamble
    dtype: raw
    default: twrelay.optimal_pair()[0]
-   id: echo_offset
    label: Echo Offset (Hz)
    dtype: real
    default: '0.0'
    hide: part
-   id: samp_rate
    label: Sample Rate (Hz)
    dtype: real
    default: samp_rate
    hide: part

inputs:
-   domain: stream
    dtype: complex

outputs:
-   domain: stream
    dtype: complex

asserts:
- ${ hasattr(preamble, 'block_len') }
- ${ samp_rate > 0 }
- ${ abs(echo_offset) <= samp_rate / 2 }

templates:
    imports: from gnuradio import twrelay
    make: |-
        twrelay.q_filter(
            preamble=${preamble},
            echo_offset=${echo_offset},
            samp_rate=${samp_rate})
    callbacks:
    - |-
        reconfigure({'preamble': ${preamble}, 'echo_offset': ${echo_offset}, 'samp_rate': ${samp_rate}})

documentation: |-
    Cancels the echo of the own preamble, whatever its channel:

    out[n] = exp(j angle) in[n - L] - in[n]

    The echo vanishes from its second block to its last. A partner that turns by phi each block is scaled by 2 |sin((phi - angle) / 2)|. CFO Estimator has this filter inside, so do not put one in front of it.

    Own Preamble, Echo Offset and Sample Rate can change at run time.
    Echo Offset: the offset at which the echo returns; normally 0.

file_format: 1
