id: twrelay_cfo_probe
label: CFO Probe
category: '[Two-Way Relay]'
flags: [python]

parameters:
-   id: tag
    label: Tag
    dtype: string
    default: cfo_hz
    options: [cfo_hz, snr_db, freq_est, trusted]
    option_labels: [Offset (Hz), SNR (dB), Offset (rad/sample), Trusted (0 or 1)]

inputs:
-   domain: stream
    dtype: complex

outputs:
-   domain: stream
    dtype: float

asserts:
- ${ len(tag) > 0 }

templates:
    imports: from gnuradio import twrelay
    make: |-
        twrelay.cfo_probe(tag=${tag})

documentation: |-
    Gives one float for each burst that CFO Estimator has tagged, for a plot, a histogram or a file.

    Tag: which of the estimator's tags to read.

file_format: 1
