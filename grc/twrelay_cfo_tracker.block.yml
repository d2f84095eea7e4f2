id: twrelay_cfo_tracker
label: CFO Tracker
category: '[Two-Way Relay]'
flags: [python]

parameters:
-   id: samp_rate
    label: Sample Rate (Hz)
    dtype: real
    default: samp_rate

inputs:
-   domain: message
    id: cfo

outputs:
-   domain: message
    id: cfo
    optional: true

asserts:
- ${ samp_rate > 0 }

templates:
    imports: from gnuradio import twrelay
    make: twrelay.cfo_tracker(samp_rate=${samp_rate})
    callbacks:
    - set_samp_rate(${samp_rate})

documentation: |-
    Filters the trusted bursts of CFO Estimator, USRP Node or Source Round into one steady offset.

    Each trusted burst's dict comes out again with tracked_hz, tracked_std_hz, drift_hz_per_s and drift_std_hz_per_s. It rides out missed bursts, and follows a retune at the second burst after it.

    Sample Rate: turns a burst's sample index into its time, unless the message has time_s.

file_format: 1
