id: twrelay_relay_round
label: Relay Round
category: '[Two-Way Relay]/USRP'
flags: [python]

parameters:
-   id: plan
    label: Round Plan
    dtype: raw
    default: twrelay.RoundPlan()
-   id: rounds
    label: 'Rounds (0: endless)'
    dtype: int
    default: '0'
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
-   domain: message
    id: async_msgs
    optional: true

outputs:
-   domain: stream
    dtype: complex
-   domain: message
    id: status
    optional: true

asserts:
- ${ hasattr(plan, 'period') }
- ${ rounds >= 0 }

templates:
    imports: from gnuradio import twrelay
    make: |-
        twrelay.relay_round(
            plan=${plan},
            rounds=${rounds},
            length_tag=${length_tag},
            flowgraph=self,
            address=${address},
            tx_gain=${tx_gain},
            rx_gain=${rx_gain})

documentation: |-
    The relay's side of the round on a USRP. It sends a beacon, captures the sources' slot, scales that with one gain so that it cannot clip, and sends it back as a timed burst.

    USRP Node does all of the following for you. Wire a UHD Source straight to the input, and the output straight to a UHD Sink whose TSB Tag Name is the Length Tag. Set both to the internal clock.

    It reads both UHD blocks back, and stops the flowgraph before it transmits if a frequency or rate is not the plan's, or if one radio has two roles. It also stops it when the radio gives no samples for 3 s. It warns where it cannot check, as inside a hierarchical block.
    Device Address, Gains Asked: optional, and they set nothing. Give what the UHD blocks have, so that messages name the radio and say how a gain was clipped.

    Port status: a dict for each round with round, status, and the counts rounds, ok, missed_beacons, foreign_beacons, late_bursts, overflows, underflows and shed_rounds (left out by a host that was too busy). If the slot was heard, also level_db (its peak, in dB of full scale) and clipped. Where they are known, spare_ms is the time by which the round's burst met its deadline, and tx_gain and rx_gain are the gains in dB.

    Verified on virtual radios, and not yet on hardware.

file_format: 1
