"""From atoms and options to a model. Whatever can be refused is refused here, before any heavy work."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from ase import Atoms
from ase.data import atomic_numbers

from pwresp import pseudopotentials
from pwresp.basis.basis import Basis
from pwresp.crystal.checks import check_atoms
from pwresp.crystal.kmesh import KMesh
from pwresp.crystal.structure import Structure
from pwresp.crystal.symmetry import Symmetry, primitive, symmetrized
from pwresp.crystal.vacuum import opened, warn_of_vacuum
from pwresp.errors import InputError, warn
from pwresp.ground import defaults, unpaired
from pwresp.ground.model import Model
from pwresp.ground.screening import (
    Screening,
    first_screening,
    functional_of,
    functional_of_potentials,
    recipe_of,
    takes_quick_way,
)
from pwresp.pseudopotentials import Pseudopotential
from pwresp.pseudopotentials.sets import ONCV
from pwresp.settings import MAX_KPOINTS, Settings, require_positive
from pwresp.units import HARTREE
from pwresp.xc import Functional
from pwresp.xc.catalogue import SHEET_HYBRID, sides_of

_OPEN_3D = range(atomic_numbers["Sc"], atomic_numbers["Zn"])
MAX_PLANE_WAVES = 5_000_000  # a guard against a mistyped cell or cutoff


def prepare(atoms: Atoms, **options: Any) -> Model:
    """Check the atoms and the options (those of `Settings`), and fill in every default."""
    settings = Settings.of(**{"pseudo": pseudopotentials.default_source()} | options)
    check_atoms(atoms, is_ion=bool(settings.charge) or settings.magmoms is not None)
    if settings.vacuum and opened(atoms, settings.open).pbc.all():
        warn("the vacuum has no effect, as every direction is periodic: name the open ones with --open or pbc")
    settings = unpaired.with_declared_spin(settings, atoms)
    structure = structure_of(atoms, settings)
    spin = unpaired.in_smaller_cell(settings.spin, len(atoms) // len(structure.symbols))
    return build_model(structure, replace(defaults.with_charge(settings, atoms), spin=spin, magmoms=structure.moments))


def structure_of(atoms: Atoms, settings: Settings) -> Structure:
    """Return the structure that the options make of the atoms: with its box and moments, and in its primitive cell."""
    structure = Structure.from_atoms(opened(atoms, settings.open), settings.vacuum)
    structure = replace(structure, moments=unpaired.initial_moments(atoms, settings))
    return primitive(structure, settings.symprec) if settings.primitive else structure


def build_model(
    structure: Structure,
    settings: Settings,
    pseudos: Mapping[str, Pseudopotential] | None = None,
    screening: Screening | None = None,
) -> Model:
    """Return the model of a structure, with its potentials, symmetry and basis, after checking that they agree."""
    structure = replace(structure, moments=settings.magmoms)
    screening = screening or first_screening(structure, settings)
    settings = defaults.with_range_parameter(settings, structure)
    functional = functional_of(settings, screening)
    _check_potential(structure, functional, settings)
    followed = functional_of_potentials(settings, screening)
    if pseudos is None:
        pseudos = pseudopotentials.load(settings.pseudo, dict.fromkeys(structure.symbols), followed)
    mesh_is_default = settings.kpts is None
    settings = defaults.with_discretisation(settings, structure, functional, pseudos)
    mesh = _mesh(structure, settings)
    ecut = settings.ecut
    assert ecut is not None
    spin = unpaired.unpaired_electrons(structure, settings, _electrons(structure, pseudos, settings.charge or 0))
    if spin is not None:
        _check_two_spins(structure, functional, pseudos)
    _check_cutoff(structure, pseudos, ecut)
    _check_potential_cutoff(settings.potential_cutoff, ecut)
    pseudopotentials.warn_of_mismatch(pseudos, followed if defaults.are_generated(pseudos) else functional)
    warn_of_vacuum(structure)
    if structure.dimensions == 2 and functional.is_hybrid and functional.name != SHEET_HYBRID:
        warn(
            f"{functional.name} has one fraction of exchange at long distances, where a sheet's screening fades. "
            f"So its gap and its exciton's binding can be off by an eV: {SHEET_HYBRID} has the sheet's own screening"
        )
    symmetry = Symmetry.trivial()
    if settings.symmetry:
        structure, symmetry = symmetrized(structure, settings.symprec)
    if spin is not None and not structure.dimensions:
        symmetry = symmetry.without_degeneracy()
    settings = replace(
        settings,
        xc=functional.name,
        pseudo=str(settings.pseudo),
        kpts=mesh.size,
        shift=mesh.offset,
        charge=int(settings.charge or 0),
        spin=spin,
        surroundings=None if settings.surroundings is None else sides_of(settings.surroundings),
    )
    basis = Basis(structure, symmetry, mesh, ecut / HARTREE, may_be_real=takes_quick_way(settings))
    model = Model(settings, basis, functional, pseudos, mesh_is_default, screening)
    if model.basis.plane_waves < 3 * max(model.occupied_by_channel) + 12:
        raise InputError(f"{ecut:g} eV gives only about {model.basis.plane_waves} plane waves: raise the cutoff")
    return replace(model, settings=replace(settings, exchange=_exchange_method(model)))


def on_mesh(model: Model, mesh: KMesh) -> Model:
    """Return the same problem on another mesh."""
    settings = replace(model.settings, kpts=mesh.size, shift=mesh.offset)
    return replace(model, settings=settings, basis=model.basis.changed(mesh=mesh), mesh_is_default=False)


def rescreened(model: Model, screening: Screening) -> Model:
    """Return the same problem at another stage of the search for ε and μ, with potentials that follow if they can."""
    has_epsilon = screening.is_settled or not screening.finds_epsilon
    settings = replace(
        model.settings,
        dielectric_constant=screening.trial if has_epsilon and recipe_of(model.settings) else None,
        range_parameter=screening.range_parameter or model.settings.range_parameter,
        sheet_thickness=screening.thickness if screening.is_settled else model.settings.sheet_thickness,
    )
    functional = functional_of(settings, screening)
    pseudos = model.pseudos
    followed = functional_of_potentials(settings, screening)
    if defaults.are_generated(pseudos) and followed != functional_of_potentials(model.settings, model.screening):
        pseudos = pseudopotentials.load(ONCV, pseudos, followed)
    return replace(model, settings=settings, functional=functional, pseudos=pseudos, screening=screening)


def _electrons(structure: Structure, pseudos: Mapping[str, Pseudopotential], charge: int) -> int:
    """Return the number of valence electrons. A charged periodic system is refused."""
    if charge and structure.dimensions:
        raise InputError(f"a periodic system must be neutral, but this one has charge {charge:+d}: use --charge 0")
    electrons = sum(pseudos[symbol].valence for symbol in structure.symbols) - charge
    if electrons <= 0:
        raise InputError(f"a charge of {charge:+d} leaves {structure.formula} no valence electrons")
    if abs(electrons - round(electrons)) > 1e-6:
        raise InputError(f"{structure.formula} has {electrons:g} valence electrons, and a gap needs a whole number")
    return round(electrons)


def _check_two_spins(structure: Structure, functional: Functional, pseudos: Mapping[str, Pseudopotential]) -> None:
    """Refuse a functional that has no form for two spins, and warn of potentials that misjudge a d shell's spin."""
    if functional.is_potential_only:
        raise InputError(
            f"{functional.name} is for closed shells only, and {structure.name} has two spin channels here: "
            "use HF, a hybrid or a semilocal functional"
        )
    for symbol, pseudo in pseudos.items():
        number = atomic_numbers[symbol]
        if number in _OPEN_3D and pseudo.valence <= number - atomic_numbers["Ar"] and not pseudo.has_core:
            warn(
                f"the potential of {symbol} has neither the 3s and 3p shells nor a core charge, and so overrates the "
                "spin splitting of its 3d shell: use --pseudo oncv"
            )


def _check_cutoff(structure: Structure, pseudos: Mapping[str, Pseudopotential], ecut: float) -> None:
    """Refuse a cutoff in the wrong unit or beyond all memory, and warn of one that is too low for the potentials."""
    hardest = max(pseudos.values(), key=lambda pseudo: pseudo.cutoff or math.inf)
    need = (hardest.cutoff or 0) * HARTREE
    if ecut < 50 or ecut < min(0.1 * need, 130):
        raise InputError(
            f"a cutoff of {ecut:g} looks like Hartree or Rydberg, but it is read in eV: {ecut:g} Ha is "
            f"{ecut * HARTREE:.0f} eV and {ecut:g} Ry is {ecut * HARTREE / 2:.0f} eV"
        )
    plane_waves = structure.volume * (2 * ecut / HARTREE) ** 1.5 / (6 * np.pi**2)  # Ω G³ / 6π²
    if plane_waves > MAX_PLANE_WAVES:
        raise InputError(
            f"this cell at {ecut:g} eV is past the limit of {MAX_PLANE_WAVES:,} plane waves, and would not fit in "
            "memory: use a smaller cell or cutoff"
        )
    if ecut < 0.99 * need:
        warn(f"the cutoff of {ecut:.0f} eV is below the {need:.0f} eV that the potential of {hardest.symbol} needs")


def _check_potential(structure: Structure, functional: Functional, settings: Settings) -> None:
    """Refuse the OEP and LB94, and their options, where they do not apply."""
    if settings.potential_cutoff is not None and not functional.is_optimised:
        raise InputError(f"the potential cutoff belongs to EXX and EXX-LDA, and has no effect on {functional.name}")
    if functional.asymptotic and structure.dimensions:
        raise InputError("LB94 mends the tail of a molecule's potential, and is not for periodic systems")
    if functional.is_optimised and 0 < structure.dimensions < 3:
        raise InputError(f"{functional.name} is for crystals and molecules: for a slab or wire, use HF or a hybrid")


def _check_potential_cutoff(given: float | None, ecut: float) -> None:
    """Check the cutoff of the OEP against that of the orbitals."""
    if given is None:
        return
    if given > 4 * ecut:
        raise InputError(f"no density has waves beyond {4 * ecut:g} eV, so the potential cutoff cannot be {given:g} eV")
    if not 0.45 * ecut <= given <= 1.0001 * ecut:
        fault = "starts to ring, and raises the gap" if given > ecut else "is too smooth"
        warn(
            f"with a potential cutoff of {given:g} eV beside the orbitals' {ecut:g} eV, the exchange potential {fault}"
        )


def _mesh(structure: Structure, settings: Settings) -> KMesh:
    """Return the k-mesh that the options `kpts` and `shift` describe."""
    kpts = settings.kpts
    pbc = np.array(structure.pbc)
    offset = _offset(settings.shift) * pbc
    if isinstance(kpts, Mapping):
        kpts, own_offset = _from_ase(structure, kpts)
        offset = (offset + own_offset) % 1
    kpts = kpts.tolist() if isinstance(kpts, np.ndarray) else kpts
    size = list(kpts) if isinstance(kpts, list | tuple) else [kpts]
    if len(size) not in (1, 3):
        raise InputError(f"kpts takes one number or three, not {len(size)}")
    for n in size:
        require_positive("kpts", n, whole=True)
    size = [int(n) for n in size]
    if len(size) == 1:
        size = [size[0] if periodic else 1 for periodic in pbc]
    if any(n > 1 and not periodic for n, periodic in zip(size, pbc, strict=True)):
        raise InputError(f"kpts = {size} samples a direction that is not periodic (pbc = {pbc.tolist()}): use 1 there")
    if math.prod(size) > MAX_KPOINTS:
        raise InputError(f"a mesh of {size} is past the limit of {MAX_KPOINTS} k-points: use a coarser one (--kpts)")
    return KMesh(tuple(size), tuple(offset.tolist()))


def _offset(shift: Any) -> np.ndarray:
    """Return the offset of the mesh in fractions of a step."""
    if isinstance(shift, bool | np.bool_):
        return np.full(3, 0.5 if shift else 0.0)
    try:
        return np.asarray_chkfinite(shift, float).reshape(3) % 1
    except (TypeError, ValueError):
        raise InputError(f"shift must be True, False or three fractions of a mesh step, not {shift!r}") from None


def _from_ase(structure: Structure, kpts: Mapping) -> tuple[list[int], np.ndarray]:
    """Return the size and offset of a mesh that is given as one of ASE's dictionaries.

    They describe a Monkhorst-Pack mesh, which misses Γ at even sizes unless gamma=True.
    """
    from ase.calculators.calculator import kpts2sizeandoffsets

    try:
        size, offsets = kpts2sizeandoffsets(atoms=structure.to_atoms(), **kpts)
        return np.asarray(size).tolist(), ((1 - np.array(size)) / 2 + np.multiply(offsets, size)).round(9) % 1
    except (TypeError, ValueError) as error:
        raise InputError(f"kpts as a dictionary takes size or density, and gamma and even: {error}") from None


def _exchange_method(model: Model) -> str:
    """Resolve the option `exchange` into a method that this model allows."""
    method = model.settings.exchange
    if not model.functional.has_exact_exchange:
        return method
    if method == "fast" and model.structure.room_c is not None:
        warn("fast exchange needs a box that holds the molecule twice, so it is summed exactly")
        return "exact"
    if method == "fast" and not model.basis.has_time_reversal:
        raise InputError("fast exchange needs a mesh that holds −k with each k: shift by half a step, or use exact")
    return defaults.cheaper_exchange(model) if method == "auto" else method
