"""Numbers and element labels, as structure files spell them."""

import re
from collections.abc import Sequence

from ase.data import atomic_numbers

from pwresp.errors import InputError

_DECIMAL = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?"
_NUMBER = re.compile(rf"({_DECIMAL})(?:\(\d*\)|/(\d*[1-9]\d*\.?\d*))?")


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


def number(word: str) -> float:
    """A decimal, also with Fortran's exponent (1d-3), with an uncertainty (5.431(2)), or as a fraction (1/3)."""
    match = _NUMBER.fullmatch(word)
    if match is None:
        raise InputError(f"{word[:40]!r} stands where a number should. Write numbers as in -1.25 or 3e-2.")
    return float(match[1].lower().replace("d", "e")) / float(match[2] or 1)


def vector(words: Sequence[str]) -> list[float]:
    """The first three words, as numbers."""
    if len(words) < 3:
        raise InputError(f"Three coordinates are expected in place of {' '.join(words)[:60]!r}. Mend that line.")
    return [number(word) for word in words[:3]]


def element(label: str) -> str:
    """The chemical symbol with which a label begins: Si1, SI, O2-, Na_pv, Ow. Deuterium and tritium give H."""
    letters = re.match(r"[A-Za-z]*", label.strip())
    word = letters[0].capitalize() if letters else ""
    for symbol in (word[:2], word[:1]):
        if symbol in atomic_numbers:
            return symbol
    if word in ("D", "T"):
        return "H"
    raise InputError(f"The label {label[:40]!r} names no element. Begin it with a chemical symbol.")
