"""Bedside acquisition for serial medical devices. A research tool, not a certified monitor."""

__version__ = "0.1.0"
