id: twrelay_frame_tx
label: Frame TX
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
-   id: modulation
    label: Modulation
    dtype: string
    default: qpsk
    options: [bpsk, qpsk, 16qam]
    option_labels: [BPSK, QPSK, 16-QAM]
-   id: max_bytes
    label: Longest Packet (bytes)
    dtype: int
    default: '200'
-   id: gap
    label: Gap (samples)
    dtype: int
    default: '200'
    hide: part
-   id: count
    label: 'Slots (0: endless)'
    dtype: int
    default: '0'
-   id: triggered
    label: With No Packet
    dtype: enum
    default: 'False'
    options: ['False', 'True']
    option_labels: [Send an empty frame, Wait]

inputs:
-   domain: message
    id: pdus
    optional: true

outputs:
-   domain: stream
    dtype: complex

asserts:
- ${ len(pair) == 2 }
- ${ source in (1, 2) }
- ${ 0 <= max_bytes <= 8192 }
- ${ gap >= 0 }
- ${ count >= 0 }

templates:
    imports: from gnuradio import twrelay
    make: |-
        twrelay.frame_tx(
            pair=${pair},
            source=${source},
            modulation=${modulation},
            max_bytes=${max_bytes},
            gap=${gap},
            count=${count},
            triggered=${triggered})

documentation: |-
    Sends one frame in each slot: the preamble, then the next PDU from port pdus as coded OFDM.

    A slot holds the Longest Packet and then the Gap, so both sources need the same settings. A longer packet is dropped, with a message.

    Connect the output to the channel, and also to input own of this source's Frame RX.

file_format: 1
