"""The daemon and driveagentctl."""

__version__ = "0.1.0"
