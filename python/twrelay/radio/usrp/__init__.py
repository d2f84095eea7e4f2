"""USRPs through the stock gr-uhd blocks: opening them, reading them back, late bursts."""
