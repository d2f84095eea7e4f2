"""IQ recordings: SigMF, raw files, WAV and NumPy. They are read in pieces, never whole."""

from .formats import open_recording
from .recording import Capture, Recording

__all__ = ["Capture", "Recording", "open_recording"]
