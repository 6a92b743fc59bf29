"""Find the hidden features behind survey answers."""

__version__ = "0.1.0"
