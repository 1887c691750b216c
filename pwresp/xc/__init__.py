"""Exchange-correlation functionals: spin-resolved energy densities and their automatic derivatives."""

from pwresp.xc.catalogue import NAMES, get_functional
from pwresp.xc.functional import Functional

__all__ = ["NAMES", "Functional", "get_functional"]
