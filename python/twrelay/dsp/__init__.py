"""Signal processing for two-way relaying. Nothing here imports GNU Radio."""
