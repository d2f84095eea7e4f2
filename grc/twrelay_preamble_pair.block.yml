id: variable_twrelay_preamble_pair
label: Preamble Pair
category: '[Two-Way Relay]'
flags: [show_id, python]

parameters:
-   id: block_len
    label: Block Length L
    dtype: int
    default: '16'
-   id: num_blocks
    label: Blocks Kept M
    dtype: int
    default: '5'
-   id: angle_difference
    label: Angle Difference (rad)
    dtype: raw
    default: None

value: ${ twrelay.preamble_pair(block_len, num_blocks, angle_difference) }

asserts:
- ${ 1 <= block_len <= 4096 }
- ${ 3 <= num_blocks <= 1024 }
- ${ (num_blocks + 1) * block_len <= 131072 }
- ${ angle_difference is None or abs(angle_difference) < float('inf') }

templates:
    imports: from gnuradio import twrelay
    var_make: |-
        self.${id} = ${id} = twrelay.preamble_pair(${block_len}, ${num_blocks}, ${angle_difference})
    callbacks:
    - self.set_${id}(twrelay.preamble_pair(${block_len}, ${num_blocks}, ${angle_difference}))

documentation: |-
    The two sources' block-rotated preambles, so that L and M are set in one place.

    If this block's ID is pair, then pair[0] is source 1's preamble and pair[1] is source 2's. Each has (M + 1) L samples at unit power.

    Block Length L: must cover the two-hop channel. Offsets within samp_rate / (2 L) can be measured.
    Blocks Kept M: at least 3. The error falls as M to the power 1.5.
    Angle Difference: None for the best. 0 gives periodic preambles, whose Cramer-Rao bound is unbounded at zero offset; use it only for comparison.

file_format: 1
