"""EMG in, safe robot assistance out, at 1 kHz."""

__version__ = "0.1.0"
