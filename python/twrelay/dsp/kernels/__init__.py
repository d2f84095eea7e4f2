"""The hot loops: their plain form, their compiled form, and the switch between them."""
