"""The numbers that a hybrid takes from the system: a crystal's ε and range parameter μ, or a molecule's tuned μ."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pwresp.crystal.structure import Structure
from pwresp.crystal.vacuum import empty_layers, is_bulk
from pwresp.errors import InputError
from pwresp.settings import Settings
from pwresp.units import BOHR
from pwresp.xc import Functional, get_functional
from pwresp.xc.catalogue import DIELECTRIC_HYBRIDS, SHEET_HYBRID, TUNED_HYBRID, DielectricHybrid

_FIRST_TRIAL = 5.0  # between the ε of the widest gaps, 2, and of the narrowest, 16
_FIRST_THICKNESS = 5.0  # Å, between those of BN and MoS2
_RANGES = np.arange(0.2, 2.0, 0.002)  # 1/bohr, among which the fit looks


@dataclass(frozen=True)
class Screening:
    """How far the search for ε and μ has come.

    `trial` is the ε in the functional, which is final once the search has settled. `local_fields` holds the diagonal
    of PBE's inverse dielectric matrix, to which μ is fitted. Saved states store the fields under these names.

    Once it `is_settled` and if it `finds_epsilon`, `tensor` is the ε that was found on `mesh`, with its relative
    `error`. That is the hybrid's own after some `cycles` of self-consistency, and PBE's after none.

    A sheet is a slab of the constant `trial` and this `thickness` in Å. Its `tensor` is PBE's α per area in bohr, in
    its own axes, and its `local_fields` are those of a crystal with one sheet in each bohr.

    A molecule has the ε of vacuum. Its μ is the `tuned_range`, at which it has this `ionisation` energy in eV.
    """

    trial: float
    finds_epsilon: bool
    fits_range: bool
    local_fields: tuple[tuple[float, float], ...] = ()  # |G| and ε⁻¹(G, G)
    cycles: int = 0
    is_settled: bool = False
    tensor: tuple[tuple[float, ...], ...] = ()
    error: float = 0.0
    mesh: str = ""
    pbe_gap: float | None = None  # in eV, once a functional that starts from PBE has done so
    thickness: float | None = None
    tuned_range: float | None = None
    ionisation: float | None = None

    @property
    def is_self_consistent(self) -> bool:
        """Whether `tensor` is the hybrid's own ε."""
        return self.finds_epsilon and self.cycles > 0

    @property
    def range_parameter(self) -> float | None:
        """The μ of the least-squares fit 1/ε(G) = 1 − (1 − 1/ε) exp(−G²/4μ²), as in the paper of DD-RSH-CAM."""
        if not self.local_fields:
            return self.tuned_range
        lengths_x, inverse_x = np.transpose(self.local_fields)
        if self.thickness:
            inverse_x = 1 + (inverse_x - 1) * BOHR / self.thickness
        model_mx = 1 - (1 - 1 / self.trial) * np.exp(-((lengths_x / _RANGES[:, None]) ** 2) / 4)
        misfits_m = np.sum((model_mx - inverse_x) ** 2, axis=1)
        return round(float(_RANGES[misfits_m.argmin()]), 3)


def recipe_of(settings: Settings) -> DielectricHybrid | None:
    """Return the recipe of the functional, if it is a dielectric-dependent hybrid."""
    return DIELECTRIC_HYBRIDS.get(settings.xc.strip().upper())


def takes_quick_way(settings: Settings) -> bool:
    """Tell whether the functional is DD0-RSH-CAM, RS-DDH or DD-RSH-2D.

    They take the shortcuts that docs/numerics.md lists. In `optics` they get a coarser mesh and looser tolerances in a
    dear job, and DD0-RSH-CAM its ε∞ from the gap's mesh. Any other functional keeps the ways on which its released
    results rest.
    """
    recipe = recipe_of(settings)
    return recipe is not None and recipe.starts_from_pbe


def is_tuned(settings: Settings) -> bool:
    """Tell whether the functional is the hybrid that is tuned to a molecule."""
    return settings.xc.strip().upper() == TUNED_HYBRID


def functional_of(settings: Settings, screening: Screening | None = None) -> Functional:
    """Return the functional that the settings name, with the trial ε of a search if they give none."""
    return get_functional(
        settings.xc,
        exchange_fraction=settings.exchange_fraction,
        range_parameter=settings.range_parameter,
        long_range_fraction=settings.long_range_fraction,
        dielectric_constant=settings.dielectric_constant
        or (screening.trial if screening and recipe_of(settings) else None),
        sheet_thickness=settings.sheet_thickness or (screening.thickness if screening else None),
        surroundings=settings.surroundings,
    )


def functional_of_potentials(settings: Settings, screening: Screening | None) -> Functional:
    """Return the functional that the potentials are to follow. That is PBE until PBE's run or the tuning is done."""
    if awaits_pbe(settings, screening) or is_tuned(settings) and screening and not screening.is_settled:
        return get_functional("PBE")
    return functional_of(settings, screening)


def awaits_pbe(settings: Settings, screening: Screening | None) -> bool:
    """Tell whether the functional starts from PBE's screening, and has not yet done so."""
    recipe = recipe_of(settings)
    return bool(recipe and recipe.starts_from_pbe and screening and screening.pbe_gap is None)


def first_screening(structure: Structure, settings: Settings) -> Screening | None:
    """Return the start of the search, or None if there is nothing to be found."""
    if is_tuned(settings) and lacks_range(settings):
        if structure.dimensions:
            raise InputError(
                f"{TUNED_HYBRID} is tuned to the ionisation of a molecule, and this system is periodic: use "
                f"DD0-RSH-CAM for a crystal, or {SHEET_HYBRID} for a sheet"
            )
        return Screening(1.0, finds_epsilon=False, fits_range=True)
    if (recipe := recipe_of(settings)) is None:
        return None
    finds_epsilon = settings.dielectric_constant is None
    if recipe.is_for_sheets:
        return _first_of_sheet(structure, settings)
    if finds_epsilon and not is_bulk(structure):
        other = f"{SHEET_HYBRID}, which is made for sheets" if structure.dimensions == 2 else "another functional"
        raise InputError(
            f"{settings.xc.strip().upper()} takes its exchange from the ε of a crystal, and a molecule, slab or wire "
            f"has none: give that of its surroundings (--dielectric-constant), or use {other}"
        )
    fits_range = lacks_range(settings) and is_bulk(structure)
    trial = settings.dielectric_constant or _FIRST_TRIAL
    return Screening(trial, finds_epsilon, fits_range) if finds_epsilon or fits_range else None


def _first_of_sheet(structure: Structure, settings: Settings) -> Screening | None:
    """Return the start of the search for a sheet's ε, thickness and μ, as far as they are not given."""
    if structure.dimensions != 2 or empty_layers(structure):
        raise InputError(
            f"{SHEET_HYBRID} is for a sheet, which is periodic in two directions: open the third with --open, or use "
            "DD0-RSH-CAM for a crystal"
        )
    if None not in (settings.dielectric_constant, settings.sheet_thickness, settings.range_parameter):
        return None
    trial = settings.dielectric_constant or _FIRST_TRIAL
    thickness = settings.sheet_thickness or _FIRST_THICKNESS
    return Screening(trial, settings.dielectric_constant is None, lacks_range(settings), thickness=thickness)


def as_slab(settings: Settings, screening: Screening, alpha_vv: np.ndarray) -> Screening:
    """Return the screening of the slab that has a sheet's α per area, which is in the axes of its plane and normal.

    A slab has α∥ = (ε − 1) d/4π and α⊥ = (1 − 1/ε) d/4π, so ε = α∥/α⊥. If ε or d is given, the other keeps α∥.
    """
    along = math.sqrt(np.linalg.det(alpha_vv[:2, :2]))
    epsilon = settings.dielectric_constant or round(along / alpha_vv[2, 2], 2)
    if settings.sheet_thickness and not settings.dielectric_constant:
        epsilon = round(1 + 4 * math.pi * along * BOHR / settings.sheet_thickness, 2)
    if epsilon <= 1 and not settings.sheet_thickness:
        raise InputError(f"a slab with ε = {epsilon:g} has no polarizability, and so no thickness: give a larger one")
    thickness = settings.sheet_thickness or round(4 * math.pi * along * BOHR / (epsilon - 1), 2)
    return replace(screening, trial=epsilon, thickness=thickness, tensor=tuple(map(tuple, alpha_vv.tolist())))


def lacks_range(settings: Settings) -> bool:
    """Tell whether the functional has a range parameter that is still to be found."""
    recipe = recipe_of(settings)
    has_range = is_tuned(settings) or recipe is not None and recipe.near is not None
    return has_range and settings.range_parameter is None
