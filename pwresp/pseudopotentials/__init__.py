"""Norm-conserving pseudopotentials: one model, a reader per format, and finding them by name."""

from pwresp.pseudopotentials.formats import parse
from pwresp.pseudopotentials.model import SMEARING, Pseudopotential
from pwresp.pseudopotentials.sources import load

__all__ = ["SMEARING", "Pseudopotential", "load", "parse"]
