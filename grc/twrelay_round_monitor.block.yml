id: twrelay_round_monitor
label: Round Monitor
category: '[Two-Way Relay]/USRP'
flags: [python, show_id]

parameters:
-   id: length
    label: History
    dtype: int
    default: '100'
-   id: patience
    label: Patience (s)
    dtype: real
    default: '2.0'

inputs:
-   {domain: message, id: relay, optional: true}
-   {domain: message, id: source1, optional: true}
-   {domain: message, id: source2, optional: true}
-   {domain: message, id: cfo, optional: true}

outputs:
-   {domain: stream, label: cfo_hz1, dtype: float, vlen: '${ length }'}
-   {domain: stream, label: tracked_hz1, dtype: float, vlen: '${ length }'}
-   {domain: stream, label: cfo_hz2, dtype: float, vlen: '${ length }'}
-   {domain: stream, label: tracked_hz2, dtype: float, vlen: '${ length }'}
-   {domain: stream, label: mismatch_hz, dtype: float, vlen: '${ length }'}
-   {domain: stream, label: snr_db1, dtype: float, vlen: '${ length }'}
-   {domain: stream, label: snr_db2, dtype: float, vlen: '${ length }'}
-   {domain: stream, label: level_relay, dtype: float, vlen: '${ length }'}
-   {domain: stream, label: level_source1, dtype: float, vlen: '${ length }'}
-   {domain: stream, label: level_source2, dtype: float, vlen: '${ length }'}
-   {domain: stream, label: channel1, dtype: float, vlen: 32}
-   {domain: stream, label: channel2, dtype: float, vlen: 32}

asserts:
- ${ 2 <= length <= 10000 }
- ${ patience >= 0.1 }

templates:
    imports: from gnuradio import twrelay
    make: |-
        twrelay.round_monitor(length=${length}, patience=${patience})

documentation: |-
    Turns the messages of the round into vectors for QT GUI Vector Sinks, up to five times a second. Each comes twice, because that sink draws the second. Send an output that you do not need to a Null Sink.

    Ports relay, source1 and source2: each node's status port.
    Port cfo: both sources' cfo ports, each through a CFO Tracker. Without one, the tracked outputs repeat the estimates.

    Each output has the last History values, oldest first, and starts filled with its first value. Offsets and SNR move on with each trusted estimate, and levels (dB of full scale) with each round. The mismatch is the sum of one round's two offsets. A channel is the partner's latest, through the relay: taps -8 to 23, in dB of the strongest. An unknown value is 0 Hz or -100 dB.

    For a table of states, figures and counters, show its text(nodes...) in a Qt label, as the example usrp_live_view does. A state turns red when the node clips, or has had no good round for Patience.

file_format: 1
