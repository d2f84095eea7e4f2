id: twrelay_cfo_estimator
label: CFO Estimator
category: '[Two-Way Relay]'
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
-   id: method
    label: Method
    dtype: string
    default: joint
    options: [joint, correlator, ml, ga-ml]
    option_labels: [Joint (whole burst), Correlator, ML, Genie-aided ML]
-   id: noise_cov
    label: Noise Covariance
    dtype: raw
    default: None
    hide: ${ 'none' if method == 'ga-ml' else 'all' }
-   id: sync_tag
    label: Sync Tag
    dtype: string
    default: ''
    hide: ${ 'none' if sync_tag else 'part' }
-   id: echo_offset
    label: Echo Offset (Hz)
    dtype: real
    default: '0.0'
    hide: part
-   id: max_offset
    label: Max Offset (Hz)
    dtype: raw
    default: None
    hide: ${ 'part' if max_offset is None else 'none' }
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: ${ 'part' if antennas == 1 else 'none' }

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ antennas }

outputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ antennas }
    optional: ${ antennas > 1 }
-   domain: message
    id: cfo
    optional: true

asserts:
- ${ hasattr(partner, 'block_len') }
- ${ own is None or own.block_len == partner.block_len }
- ${ samp_rate > 0 }
- ${ 1 <= antennas <= 64 }
- ${ abs(echo_offset) <= samp_rate / 2 }
- ${ max_offset is None or 0 < max_offset <= samp_rate / 2 }
- ${ method != 'ga-ml' or noise_cov is not None }

templates:
    imports: from gnuradio import twrelay
    make: |-
        twrelay.cfo_estimator(
            own=${own},
            partner=${partner},
            samp_rate=${samp_rate},
            method=${method},
            sync_tag=${sync_tag},
            echo_offset=${echo_offset},
            noise_cov=${noise_cov},
            max_offset=${max_offset},
            antennas=${antennas})
    callbacks:
    - |-
        reconfigure({'own': ${own}, 'partner': ${partner}, 'samp_rate': ${samp_rate}, 'method': ${method}, 'echo_offset': ${echo_offset}, 'max_offset': ${max_offset}})

documentation: |-
    Finds the partner's preambles under the own echo, and estimates the carrier frequency offset (CFO) of each. Samples pass unchanged.

    The offset is partner minus own. Positive means that the partner turns as exp(+j w n). An offset past the range is flagged. When many bursts are flagged, the block names the likely cause on the console, once.

    Own Preamble: None for one-way relaying.
    Method: Joint is the most accurate. The others are the Q filter followed by the paper's estimators. Genie-aided ML needs the M L x M L Noise Covariance.
    Sync Tag: empty to search for bursts. Otherwise this tag is trusted to mark each burst's first sample.
    Echo Offset: the offset at which the own echo returns; see AF Relay.
    Max Offset: the range either side of Echo Offset. None is samp_rate / (2 L). The limit is samp_rate / 4 or 8 samp_rate / L, whichever is less; preambles under 48 samples or with L under 6 cannot go past the default.
    Antennas: receive channels that share an oscillator and a sample clock, as a B210's two do. They give one estimate between them, and each output has its tags. A dead one is left out.

    Tags on a burst's first sample: freq_est (rad/sample; CFO Corrector reads it), cfo_hz, snr_db and trusted.
    Port cfo: a dict for each burst with sample, cfo_hz, std_hz, snr_db, echo_db, trusted, flags and the two channels.

    The preambles, Sample Rate, Method, Echo Offset and Max Offset can change at run time.

file_format: 1
