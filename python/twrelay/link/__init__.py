"""The data link: both sources send a packet in one slot.

docs/reference/link.md describes the frame.
"""
