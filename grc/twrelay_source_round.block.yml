id: twrelay_source_round
label: Source Round
category: '[Two-Way Relay]/USRP'
flags: [python]

parameters:
-   id: plan
    label: Round Plan
    dtype: raw
    default: twrelay.RoundPlan()
-   id: source
    label: Source (1 or 2)
    dtype: int
    default: '1'
-   id: rounds
    label: 'Rounds (0: endless)'
    dtype: int
    default: '0'
-   id: method
    label: Method
    dtype: string
    default: joint
    options: [joint, ml, correlator]
    option_labels: [Joint, ML, Correlator]
    hide: ${ 'part' if method == 'joint' else 'none' }
-   id: antennas
    label: Antennas
    dtype: int
    default: '1'
    hide: ${ 'part' if antennas == 1 else 'none' }
-   id: modulation
    label: Packet Modulation
    dtype: string
    default: qpsk
    options: [bpsk, qpsk, 16qam]
    option_labels: [BPSK, QPSK, 16-QAM]
    hide: part
-   id: equalise
    label: Equalise Samples
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if equalise else 'part' }
-   id: length_tag
    label: Length Tag
    dtype: string
    default: packet_len
    hide: part
-   id: address
    label: Device Address
    dtype: string
    default: ''
    hide: part
-   id: tx_gain
    label: TX Gain Asked (dB)
    dtype: raw
    default: None
    hide: part
-   id: rx_gain
    label: RX Gain Asked (dB)
    dtype: raw
    default: None
    hide: part

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ antennas }
-   domain: message
    id: async_msgs
    optional: true
-   domain: message
    id: pdus
    optional: true
-   domain: message
    id: samples
    optional: true

outputs:
-   domain: stream
    dtype: complex
-   domain: message
    id: cfo
    optional: true
-   domain: message
    id: status
    optional: true
-   domain: message
    id: pdus
    optional: true
-   domain: message
    id: samples
    optional: true

asserts:
- ${ hasattr(plan, 'period') }
- ${ source in (1, 2) }
- ${ rounds >= 0 }
- ${ antennas in (1, 2) }

templates:
    imports: from gnuradio import twrelay
    make: |-
        twrelay.source_round(
            plan=${plan},
            source=${source},
            rounds=${rounds},
            method=${method},
            antennas=${antennas},
            modulation=${modulation},
            equalise=${equalise},
            length_tag=${length_tag},
            flowgraph=self,
            address=${address},
            tx_gain=${tx_gain},
            rx_gain=${rx_gain})

documentation: |-
    A source's side of the round on a USRP. It answers each beacon with a timed preamble, and measures its partner's carrier offset in the slot that the relay forwards.

    Port cfo: a dict for each trusted estimate with source, round, cfo_hz (partner minus own), std_hz, snr_db, ppm, time_s (the radio's, from the start of the run), skew (the samples by which the echo follows the partner), partner_channel and partner_first_tap.
    Ports pdus: optional. One packet goes each way in a round, if it fits the plan's Payload Room, and up to 8,192 can wait. With a Pipelined plan, as many go as fit, and those that would wait more than 8 slots and 0.36 s are dropped. They connect to a TUNTAP PDU block. A received packet's metadata has echo_left_db.
    Ports samples: optional, for your own modem. A PDU of complex samples, with a power of about 1 and no longer than the Payload Room, goes out after the preamble in each round. Each good round gives a PDU of the whole Payload Room, with the echo and DC removed and the offset corrected.

    Method: the estimator of the offset. ML and Correlator are the paper's. For your own, type design:estimate, which names a function in design.py beside the flowgraph.
    Equalise Samples: port samples gives the partner's samples as they were sent, at unit gain, on time, and with the channel undone.
    Antennas: with 2, wire both channels of the UHD Source. A B210 then needs two channels on its UHD Sink too; feed the second from this block's output through a Multiply Const of 0.

    USRP Node does all of the following for you. Wire a UHD Source straight to the input, and the output straight to a UHD Sink whose TSB Tag Name is the Length Tag. Set both to the internal clock.

    It reads both UHD blocks back, and stops the flowgraph before it transmits if a frequency or rate is not the plan's, or if one radio has two roles. It also stops it when the radio gives no samples for 3 s. It warns where it cannot check, as inside a hierarchical block.
    Device Address, Gains Asked: optional, and they set nothing. Give what the UHD blocks have, so that messages name the radio and say how a gain was clipped.

    Port status: a dict for each round with round, status, and the counts rounds, ok, missed_beacons, foreign_beacons, late_bursts, overflows, underflows and shed_rounds. If the slot was heard, also level_db (its peak, in dB of full scale) and clipped. Where they are known, spare_ms is the time by which the round's burst met its deadline, and tx_gain and rx_gain are the gains in dB.

    Verified on virtual radios, and not yet on hardware.

file_format: 1
