"""The data link: both sources send a packet in one slot. docs/link.md describes the frame."""
