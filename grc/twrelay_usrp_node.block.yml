id: twrelay_usrp_node
label: USRP Node
category: '[Two-Way Relay]/USRP'
flags: [python, throttle]

parameters:
-   id: plan
    label: Round Plan
    dtype: raw
    default: twrelay.RoundPlan()
-   id: role
    label: Role
    dtype: string
    default: relay
    options: [relay, source1, source2]
    option_labels: [Relay, Source 1, Source 2]
-   id: address
    label: Address
    dtype: string
    default: type=twrelay_virtual,serial=relay,speed=1
-   id: rounds
    label: 'Rounds (0: endless)'
    dtype: int
    default: '0'
    hide: ${ 'none' if rounds else 'part' }
-   id: tx_gain
    label: TX Gain (dB)
    dtype: real
    default: '20'
-   id: rx_gain
    label: RX Gain (dB)
    dtype: raw
    default: '20'
    options: ['20', '"auto"']
    option_labels: ['20', Automatic]
-   id: tx_antenna
    label: TX Antenna
    category: Radio
    dtype: string
    default: TX/RX
    hide: part
-   id: rx_antenna
    label: RX Antenna
    category: Radio
    dtype: string
    default: RX2
    options: [RX2, TX/RX]
    hide: part
-   id: lo_offset
    label: LO Offset (Hz)
    category: Radio
    dtype: raw
    default: None
    hide: part
-   id: antennas
    label: Antennas
    category: Radio
    dtype: int
    default: '1'
    hide: ${ 'all' if role == 'relay' else 'part' if antennas == 1 else 'none' }
-   id: method
    label: Method
    dtype: string
    default: joint
    options: [joint, ml, correlator]
    option_labels: [Joint, ML, Correlator]
    hide: ${ 'all' if role == 'relay' else 'part' if method == 'joint' else 'none' }
-   id: modulation
    label: Packet Modulation
    dtype: string
    default: qpsk
    options: [bpsk, qpsk, 16qam]
    option_labels: [BPSK, QPSK, 16-QAM]
    hide: ${ 'all' if role == 'relay' else 'part' }
-   id: equalise
    label: Equalise Samples
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'all' if role == 'relay' else 'none' if equalise else 'part' }

inputs:
-   {domain: message, id: pdus, optional: true, hide: "${ role == 'relay' }"}
-   {domain: message, id: samples, optional: true, hide: "${ role == 'relay' }"}

outputs:
-   {domain: stream, label: cfo_hz, dtype: float, optional: true, hide: "${ role == 'relay' }"}
-   {domain: message, id: cfo, optional: true, hide: "${ role == 'relay' }"}
-   {domain: message, id: status, optional: true}
-   {domain: message, id: pdus, optional: true, hide: "${ role == 'relay' }"}
-   {domain: message, id: samples, optional: true, hide: "${ role == 'relay' }"}

asserts:
- ${ hasattr(plan, 'period') }
- ${ role in ('relay', 'source1', 'source2') }
- ${ rounds >= 0 }
- ${ 0 <= tx_gain <= 100 }
- ${ rx_gain == 'auto' or 0 <= rx_gain <= 100 }
- ${ antennas in (1, 2) }

templates:
    imports: from gnuradio import twrelay
    make: |-
        twrelay.usrp_node(
            plan=${plan},
            role=${role},
            address=${address},
            rounds=${rounds},
            tx_gain=${tx_gain},
            rx_gain=${rx_gain},
            tx_antenna=${tx_antenna},
            rx_antenna=${rx_antenna},
            lo_offset=${lo_offset},
            method=${method},
            antennas=${antennas},
            modulation=${modulation},
            equalise=${equalise},
            flowgraph=self)
    callbacks:
    - set_tx_gain(${tx_gain})
    - set_rx_gain(${rx_gain})

documentation: |-
    One radio in one role. It opens and tunes a USRP, checks it against the plan, and runs the round on it. An experiment is a Round Plan and three of these, on one computer or several. It needs no wires.

    Address: such as serial=31A2B3C or addr=192.168.10.2. A real radio also needs a Carrier in the Round Plan, on which you must be allowed to transmit. type=twrelay_virtual,serial=NAME is a simulated one; give each its own NAME.
    Gains: both follow sliders. The RX gain changes between two slots, and Automatic keeps the peak about 12 dB below full scale. The TX gain never changes by itself, but the console says which one should, and by how much.
    LO Offset: moves the radio's DC out of the band. None takes the sample rate, or what the radio has room for.
    Antennas: 2 listens on both receive channels of a B210.
    Method: the estimator of the offset. ML and Correlator are the paper's. For your own, type design:estimate, which names a function in design.py beside the flowgraph.
    Equalise Samples: port samples gives the partner's samples as they were sent, at unit gain, on time, and with the channel undone.

    Output cfo_hz: on a source, the partner's offset in Hz for each good round. That is about 8 values a second, so give a Time Sink few points.
    Ports cfo, status, pdus and samples are those of Source Round and Relay Round.

    It stops the flowgraph if two nodes name one radio, or if its radio gives no samples for 3 s.

    Verified on virtual radios and through UHD's N210 driver on an emulated radio, and not yet on hardware.

file_format: 1
