id: twrelay_cfo_corrector
label: CFO Corrector
category: '[Two-Way Relay]'
flags: [python]

parameters:
-   id: tag
    label: Tag
    dtype: string
    default: freq_est

inputs:
-   domain: stream
    dtype: complex

outputs:
-   domain: stream
    dtype: complex

asserts:
- ${ len(tag) > 0 }

templates:
    imports: from gnuradio import twrelay
    make: |-
        twrelay.cfo_corrector(tag=${tag})

documentation: |-
    Removes the offset that CFO Estimator has tagged:

    out[n] = in[n] exp(-j w (n - n0))

    The latest Tag lies on sample n0, and its value w is in rad/sample. Samples before the first tag pass unchanged. The partner ends up at 0 Hz, and the own echo at minus the offset.

file_format: 1
