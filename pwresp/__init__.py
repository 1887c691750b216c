"""Optical response of crystals and molecules on plane waves, with exact exchange."""

__version__ = "0.1.0"
