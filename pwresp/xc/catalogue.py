"""The functionals by name, and the user's own variants of them."""

from dataclasses import replace
from difflib import get_close_matches
from numbers import Real

from pwresp.errors import InputError
from pwresp.xc.correlation import LYP, PBE_C, PW92, VWN5, VWN_RPA
from pwresp.xc.exchange import B88, PBE_X, SLATER
from pwresp.xc.functional import Functional

_B3 = ((0.1, SLATER), (0.9, B88))  # beside 20 % exact exchange, Becke's 0.08 and 0.72

_FUNCTIONALS = (
    Functional("LDA", "LDA", ((1, SLATER),), ((1, PW92),)),
    Functional("PBE", "PBE", ((1, PBE_X),), ((1, PBE_C),)),
    Functional("BLYP", "BLYP", ((1, B88),), ((1, LYP),)),
    # Adamo and Barone, J. Chem. Phys. 110, 6158 (1999)
    Functional("PBE0", "PBE", ((1, PBE_X),), ((1, PBE_C),), full_range=0.25),
    # Stephens et al., J. Phys. Chem. 98, 11623 (1994)
    Functional("B3LYP", "BLYP", _B3, ((0.19, VWN_RPA), (0.81, LYP)), full_range=0.2),
    Functional("B3LYP5", "BLYP", _B3, ((0.19, VWN5), (0.81, LYP)), full_range=0.2),
    Functional("HF", "PBE", (), (), full_range=1.0),
    # Krukau et al., J. Chem. Phys. 125, 224106 (2006)
    Functional("HSE06", "PBE", ((1, PBE_X),), ((1, PBE_C),), full_range=0.25, long_range=-0.25, omega=0.11),
    # Yanai, Tew and Handy, Chem. Phys. Lett. 393, 51 (2004)
    Functional("CAM-B3LYP", "BLYP", ((1, B88),), ((0.19, VWN5), (0.81, LYP)), 0.19, long_range=0.46, omega=0.33),
    # Tawada et al., J. Chem. Phys. 120, 8425 (2004)
    Functional("LC-BLYP", "BLYP", ((1, B88),), ((1, LYP),), long_range=1.0, omega=0.33),
)

NAMES = tuple(functional.name for functional in _FUNCTIONALS)

_RANGE_LIMITS = (1e-3, 10.0)  # 1/bohr


def get_functional(
    name: str, *, exchange_fraction: float | None = None, range_parameter: float | None = None
) -> Functional:
    """One of `NAMES`, in any letter case. Semilocal exchange makes up whatever the two options change.

    `exchange_fraction` is the share of exact exchange at short distance. A global hybrid has it at every distance;
    HSE06, CAM-B3LYP and LC-BLYP keep their own limits at long distance (0, 0.65 and 1).
    `range_parameter` is ω in 1/bohr. Given to a global hybrid, it screens the exact exchange, as HSE06 does to PBE0.
    """
    functional = _by_name(name)
    if exchange_fraction is None and range_parameter is None:
        return functional
    _check_options(functional, exchange_fraction, range_parameter)
    near = functional.full_range if exchange_fraction is None else float(exchange_fraction)
    omega = functional.omega if range_parameter is None else float(range_parameter)
    far = 0.0 if omega else near
    if functional.long_range:
        far = functional.full_range + functional.long_range
    if abs(far - near) < 1e-12:
        if range_parameter is not None:
            raise InputError(
                f"A range parameter has no effect here: {functional.name} would have the fraction {near:g} of exact "
                "exchange at every distance. Give another exchange fraction, or leave the range parameter out."
            )
        far, omega = near, 0.0
    return replace(functional, full_range=near, long_range=far - near, omega=omega)


def _by_name(name: str) -> Functional:
    wanted = str(name).strip().upper()
    if wanted in NAMES:
        return _FUNCTIONALS[NAMES.index(wanted)]
    nearest = get_close_matches(wanted, NAMES, n=3, cutoff=0.5)
    hint = f" Did you mean {' or '.join(nearest)}?" if nearest else ""
    raise InputError(f"Unknown functional {name!r}.{hint} The functionals are {', '.join(NAMES)}.")


def _check_options(functional: Functional, fraction: float | None, omega: float | None) -> None:
    if not functional.has_semilocal:
        raise InputError(
            f"{functional.name} has no semilocal exchange to make up for another exchange fraction or range "
            "parameter. Start from a hybrid, such as PBE0 or LC-BLYP."
        )
    for name, value in [("exchange fraction", fraction), ("range parameter", omega)]:
        if not isinstance(value, Real | None):
            raise InputError(f"The {name} must be a number, not {value!r}.")
    if fraction is not None and not 0 <= fraction <= 1:
        raise InputError(f"The exchange fraction must lie between 0 and 1 (0.25 for 25 %), not {fraction:g}.")
    if omega is not None and not _RANGE_LIMITS[0] <= omega <= _RANGE_LIMITS[1]:
        raise InputError(
            f"The range parameter must lie between {_RANGE_LIMITS[0]:g} and {_RANGE_LIMITS[1]:g} per bohr "
            f"(HSE06 has 0.11), not {omega:g}. For no range separation, take a global hybrid such as PBE0."
        )
