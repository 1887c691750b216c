"""The ground state of a model whose functional is settled, by whichever scheme it needs, and the proof of its gap."""

import numpy as np

from pwresp.crystal.kmesh import KMesh
from pwresp.ground import forces as hellmann_feynman
from pwresp.ground import scf
from pwresp.ground.diagnosis import crossing, no_gap
from pwresp.ground.model import Model
from pwresp.ground.prepare import on_mesh
from pwresp.ground.state import GroundState
from pwresp.interpolation.edges import with_zone_edges
from pwresp.oep.orbital_shifts import shifted_density_matrix
from pwresp.oep.potential_loop import PotentialLoop
from pwresp.units import BOHR

_SHORTEST_SUPERCELL = 6.5 / BOHR  # of a mesh whose potential can tell a metal from an insulator: more than silicon's Γ


def self_consistent(model: Model, start: GroundState | None, on_cycle: scf.OnCycle | None = None) -> GroundState:
    """Run the SCF on the model's mesh. For EXX its inner loop finds the optimised effective potential."""
    if model.functional.is_optimised:
        return scf.self_consistent(model, start, on_cycle, inner_loop=PotentialLoop)
    return scf.self_consistent(model, start, on_cycle)


def require_insulator(ground: GroundState) -> None:
    """Refuse bands that cross. The potential of a very coarse mesh is too poor to decide that, so a finer one does."""
    evidence = crossing(ground)
    if not evidence:
        return
    model = ground.model
    mesh = model.basis.mesh
    least_c = np.ceil(_SHORTEST_SUPERCELL / np.linalg.norm(model.structure.cell_cv, axis=1))
    size = tuple(np.where(model.structure.pbc, np.maximum(mesh.size, least_c), 1).astype(int).tolist())
    if size != mesh.size:
        finer = with_zone_edges(self_consistent(on_mesh(model, KMesh(size)), None))
        if not crossing(finer):
            return
    if ground.zone and ground.zone.is_doubtful and -ground.zone.gap < ground.mesh_shift:
        evidence += (
            f". That is less than the finite-mesh shift of {ground.mesh_shift:.2f} eV, "
            "so more k-points (--kpts) may show a narrow gap"
        )
    raise no_gap(ground, evidence)


def forces(ground: GroundState) -> np.ndarray:
    """Return the forces on the atoms as an array [atom, 3] in eV/Å."""
    return hellmann_feynman.forces(ground, _correction(ground))


def stress(ground: GroundState) -> np.ndarray:
    """Return a crystal's stress, σ = (1/Ω) ∂E/∂strain, as a 3×3 array in eV/Å³ with ASE's sign."""
    return hellmann_feynman.stress(ground, _correction(ground))


def _correction(ground: GroundState) -> hellmann_feynman.DensityMatrix:
    """Return the correction to the density matrix that the OEP's forces need. Other functionals have none."""
    return shifted_density_matrix(ground) if ground.model.functional.is_optimised else ()
