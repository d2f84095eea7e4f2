id: twrelay_preamble_inserter
label: Preamble Inserter
category: '[Two-Way Relay]/Your Modem'
flags: [python]

parameters:
-   id: preamble
    label: Preamble
    dtype: raw
    default: twrelay.optimal_pair()[0]
-   id: length_tag
    label: Length Tag
    dtype: string
    default: packet_len
-   id: gap
    label: Gap (samples)
    dtype: int
    default: '200'
-   id: slot_len
    label: Slot (samples)
    dtype: int
    default: '0'
    hide: ${ 'none' if slot_len else 'part' }
-   id: tail
    label: Modulator Tail (samples)
    dtype: int
    default: '0'
    hide: ${ 'none' if tail else 'part' }

inputs:
-   domain: stream
    dtype: complex

outputs:
-   domain: stream
    dtype: complex

asserts:
- ${ hasattr(preamble, 'block_len') }
- ${ length_tag not in ('', 'burst_start') }
- ${ 0 <= gap <= 1 << 24 }
- ${ 0 <= slot_len <= 1 << 24 }
- ${ 0 <= tail <= 1 << 20 }

templates:
    imports: from gnuradio import twrelay
    make: twrelay.preamble_inserter(${preamble}, length_tag=${length_tag}, gap=${gap}, slot_len=${slot_len}, tail=${tail})

documentation: |-
    Lets any packet modem go through the relay. For each packet of a tagged stream it sends the preamble, a pause of two blocks (32 to 256 samples), the packet, and Gap zeros. Connect its output to the channel, and to the own Echo Canceller.

    The preamble has unit power, and the relay sets its gain from that. Scale the packets to about the same.
    Length Tag: marks each packet's first sample, with its length in samples.
    Slot: if packets differ in length, give both sources the longest. Shorter ones are filled up with zeros, so that the two sources' bursts begin together. 0 fills nothing.
    Modulator Tail: pulse shaping delays each packet's end into the next packet. This many samples from after each packet are sent with it. Use 6 * sps * (sps + 1) behind a Constellation Modulator, and 8 * sps behind a GMSK Mod.

    Tags on a burst's first sample: burst_start (the preamble's length), and burst_len and the Length Tag (the whole burst's). tx_time, tx_sob, tx_freq and tx_command move there from a packet's first sample, and tx_eob moves to the burst's last sample. Other tags stay on their samples.

file_format: 1
