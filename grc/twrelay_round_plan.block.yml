id: variable_twrelay_round_plan
label: Round Plan
category: '[Two-Way Relay]/USRP'
flags: [show_id, python]

parameters:
-   id: samp_rate
    label: Sample Rate (Hz)
    dtype: real
    default: 1e6
-   id: freq
    label: Carrier (Hz)
    dtype: real
    default: '0'
-   id: tolerance_ppm
    label: Tolerance (ppm)
    dtype: real
    default: '10'
-   id: block_len
    label: Block Length L
    dtype: int
    default: '16'
    hide: ${ 'all' if pair else 'none' }
-   id: num_blocks
    label: Blocks Kept M
    dtype: int
    default: '9'
    hide: ${ 'all' if pair else 'none' }
-   id: payload_len
    label: Payload Room (samples)
    dtype: int
    default: '4000'
    hide: part
-   id: turnaround
    label: Turnaround (s)
    dtype: real
    default: '0.05'
-   id: latency
    label: Latency (samples)
    dtype: int
    default: '500'
    hide: part
-   id: lead
    label: Lead (s)
    dtype: real
    default: 100e-6
    hide: part
-   id: peak
    label: Peak Amplitude
    dtype: real
    default: '0.7'
    hide: part
-   id: pipelined
    label: Pipelined
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if pipelined else 'part' }
-   id: group
    label: Group
    dtype: string
    default: ''
-   id: pair
    label: Own Pair
    dtype: raw
    default: None
    hide: ${ 'none' if pair else 'part' }

value: ${ (twrelay.PipelinedPlan if pipelined else twrelay.RoundPlan)(samp_rate, freq or twrelay.RoundPlan.freq, tolerance_ppm, *((16, 9) if pair else (block_len, num_blocks)), payload_len, turnaround, latency, lead, peak, group=group, pair=pair) }

asserts:
- ${ samp_rate >= 1e4 }
- ${ freq >= 0 }
- ${ 8 <= block_len <= 256 }
- ${ 3 <= num_blocks <= 100 }
- ${ payload_len >= 0 }
- ${ 1e-3 <= turnaround <= 10 }
- ${ 0 < peak <= 1 }
- ${ bool(pair) or 1e-6 * tolerance_ppm * (freq or 915e6) <= samp_rate * min(0.25, 8 / block_len) }

templates:
    imports: from gnuradio import twrelay
    var_make: |-
        self.${id} = ${id} = twrelay.${ 'PipelinedPlan' if str(pipelined) == 'True' else 'RoundPlan' }(${samp_rate}, (${freq}) or twrelay.RoundPlan.freq, ${tolerance_ppm}, ${ f'{block_len}, {num_blocks}' if str(pair) in ('None', '') else f'*((16, 9) if ({pair}) else ({block_len}, {num_blocks}))' }, ${payload_len}, ${turnaround}, ${latency}, ${lead}, ${peak}, group=${group}, pair=${ str(pair) or None })

documentation: |-
    The timing of the round on USRPs. All three nodes need the same plan, which cannot change while they run.

    Sample Rate: that of the radios. It starts at 1e6, because a new flowgraph's 32k is too slow to cover the Tolerance.
    Carrier: a frequency that you may transmit on. With 0, virtual radios use 915 MHz, and a USRP Node refuses a real one.
    Tolerance: the most that two radios' oscillators differ. The receivers widen their range to cover it, up to a quarter of the sample rate.
    Payload Room: samples after the preamble that the relay forwards.
    Turnaround: the time that a host has to react. Raise it if bursts are late.
    Latency: the most delay that four passes through the radios' filters add.
    Lead: zeros before each burst, while the amplifier switches on.
    Peak Amplitude: of every burst. The converter clips at 1.
    Pipelined: rounds overlap to keep the air busy, and a slot carries as many packets as fit. To match twrelay tunnel, also set Payload Room to 20856 and Turnaround to 0.02.
    Group: a name for your three nodes. A source answers only a relay with the same name, so give one where others use the same carrier.
    Own Pair: your two Preambles in place of the paper's. They set L and M. Give a list, or "design:pair" in quotes for the variable pair of design.py, which must be in the folder where GRC was started and beside the flowgraph.

file_format: 1
