id: twrelay_frame_rx
label: Frame RX
category: '[Two-Way Relay]/Data Link'
flags: [python]

parameters:
-   id: pair
    label: Preamble Pair
    dtype: raw
    default: twrelay.optimal_pair()
-   id: source
    label: Source (1 or 2)
    dtype: int
    default: '1'
-   id: samp_rate
    label: Sample Rate (Hz)
    dtype: real
    default: samp_rate
-   id: delay
    label: Relay Delay (samples)
    dtype: int
    default: '0'
    hide: part

inputs:
-   label: heard
    domain: stream
    dtype: complex
-   label: own
    domain: stream
    dtype: complex

outputs:
-   domain: message
    id: pdus
    optional: true
-   domain: message
    id: received
    optional: true
-   domain: message
    id: cancelled
    optional: true
-   domain: message
    id: corrected
    optional: true

asserts:
- ${ len(pair) == 2 }
- ${ source in (1, 2) }
- ${ samp_rate > 0 }
- ${ delay >= 0 }

templates:
    imports: from gnuradio import twrelay
    make: |-
        twrelay.frame_rx(
            pair=${pair},
            source=${source},
            samp_rate=${samp_rate},
            delay=${delay})
    callbacks:
    - set_samp_rate(${samp_rate})

documentation: |-
    Cancels the own echo, corrects the partner's carrier offset and decodes its packets.

    Input heard: what this source receives. Input own: the output of its own Frame TX, or a Null Source if it only listens. A frame waits for both inputs.
    Source: the same as that Frame TX's. With the other, nothing is delivered, and the block says so.
    Relay Delay: the least that it can be. It matters only when it is over 64 slots.

    Port pdus: each packet that passes its CRC, with cfo_hz and snr_db in its metadata. The others are counted, and never delivered.
    Ports received, cancelled and corrected: each payload's points at those stages, for a QT GUI Constellation Sink in message mode.

    Sample Rate can change at run time.

file_format: 1
