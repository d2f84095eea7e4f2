id: variable_twrelay_usrp_address
label: USRP Address
category: '[Two-Way Relay]/USRP'
flags: [show_id, python]

parameters:
-   id: args
    label: Device Arguments
    dtype: string
    default: type=twrelay_virtual,serial=relay
-   id: freq
    label: Carrier (Hz)
    dtype: real
    default: '0'

value: ${ args }

asserts:
- ${ freq >= 0 }

templates:
    imports: from gnuradio import twrelay
    var_make: |-
        self.${id} = ${id} = twrelay.usrp_address(${args}, ${freq})

documentation: |-
    A checked device address, for the Device Address of a UHD Source and Sink.

    When the flowgraph starts, this refuses an address that names no device, and a real device with a Carrier of 0. For type=twrelay_virtual it builds and loads the virtual radio.

file_format: 1
