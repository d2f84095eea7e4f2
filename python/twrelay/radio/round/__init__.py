"""The round's timing, its beacon and each node's state machine. No GNU Radio and no UHD."""
