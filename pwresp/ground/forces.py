"""Forces, stress and dipole moment of a ground state."""

import numpy as np

from pwresp import parallel
from pwresp.errors import InputError
from pwresp.ground.energy import energy_terms
from pwresp.ground.state import GroundState
from pwresp.terms.ewald import ewald
from pwresp.units import BOHR, HARTREE

_STRAIN = 2e-4  # of the central difference in the stress


def forces(ground: GroundState) -> np.ndarray:
    """Hellmann-Feynman forces [atom, 3] in eV/Å. Plane waves do not move with the atoms, so exchange adds none."""
    model, basis, occupied = ground.model, ground.model.basis, ground.occupied_knG
    with parallel.threads(model.settings.threads):
        n_g = basis.density(occupied)
        forces_av = parallel.total(
            lambda k: 2 * basis.points.weights_k[k] * model.projectors.forces(basis.wedge.waves[k], occupied[k]),
            range(len(occupied)),
        )
        forces_av += model.ions.potential.forces(n_g) + ewald(model.structure, model.charges)[1]
        if any(pseudo.has_core for pseudo in model.pseudos.values()):
            forces_av += model.ions.core.forces(model.semilocal.energy_and_potential(n_g + model.ions.core.f_g)[1])
    group, images_sa = basis.symmetry.spatial(basis.points.group), basis.symmetry.atom_images(model.structure)
    rotations_svv = basis.symmetry.cartesian(model.structure.cell_cv)
    return np.mean([forces_av[images_sa[s]] @ rotations_svv[s] for s in group], axis=0) * HARTREE / BOHR


def stress(ground: GroundState) -> np.ndarray:
    """σ = (1/Ω) ∂E/∂strain as a 3×3 array in eV/Å³, with ASE's sign.

    The energy is stationary in the orbitals, so the cell is strained under fixed coefficients. That is done
    by central differences, for the strains that keep the symmetry, with the same code that gives the energy.
    """
    model, occupied = ground.model, ground.occupied_knG
    if model.structure.dimensions < 3:
        raise InputError("only a crystal, periodic in three directions, has a stress")
    with parallel.threads(model.settings.threads):
        charge_g = model.basis.density(occupied) * model.structure.volume
        spectrum = model.new_exchange(occupied).pair_spectrum(occupied) if model.functional.is_hybrid else []

        def energy(strain_vv: np.ndarray) -> float:
            strained = model.with_basis(model.basis.strained(strain_vv))
            volume, interaction = strained.structure.volume, strained.interaction
            exchange = -sum(parallel.map(lambda part: interaction(part[0]) @ part[1], spectrum)) / volume
            exchange -= strained.origin_shift * model.occupied_bands
            return sum(energy_terms(strained, occupied, charge_g / volume).values()) + exchange

        rotations_svv = model.basis.symmetry.cartesian(model.structure.cell_cv)[list(model.basis.points.group)]
        slopes = [
            e_vv * (energy(_STRAIN * e_vv) - energy(-_STRAIN * e_vv)) for e_vv in _symmetric_strains(rotations_svv)
        ]
    return np.sum(slopes, axis=0) / (2 * _STRAIN * model.structure.volume) * HARTREE / BOHR**3


def dipole(ground: GroundState) -> np.ndarray:
    """The dipole moment along the open directions in e·Å. That of an ion refers to the origin of the coordinates."""
    model, structure = ground.model, ground.model.structure
    if not structure.open_axes:
        raise InputError("a crystal has no dipole moment: it needs a direction that is not periodic")
    with parallel.threads(model.settings.threads):
        n_g = model.basis.density(ground.occupied_knG)
    electrons_v = np.array([model.basis.sphere.integral(n_g, model.basis.coordinate(e_v)) for e_v in np.eye(3)])
    Z_a = np.array([model.charges[symbol] for symbol in structure.symbols])
    ions_c = Z_a @ structure.positions_ac - model.electrons * structure.centre_c
    return (np.where(structure.pbc, 0, ions_c) @ structure.cell_cv - electrons_v) * BOHR


def _symmetric_strains(rotations_svv: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the symmetric tensors that every rotation leaves alone."""
    mean = np.einsum("sia,sjb->ijab", rotations_svv, rotations_svv) / len(rotations_svv)
    values, tensors = np.linalg.eigh(((mean + mean.transpose(0, 1, 3, 2)) / 2).reshape(9, 9))
    return tensors.T[values > 0.5].reshape(-1, 3, 3)
