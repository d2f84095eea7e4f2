"""Monte Carlo sweeps and figures. Nothing here imports GNU Radio."""
