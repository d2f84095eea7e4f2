"""The experiment on three radios: the round's blocks, and what runs and records them."""
