"""Force constants and Born charges against their plain twin: differences of the forces and of the dipole."""

from dataclasses import replace

import numpy as np
import pytest
from ase import Atoms

from pwresp import dipole, forces, ground_state
from pwresp.basis.basis import Basis
from pwresp.crystal.symmetry import Symmetry
from pwresp.response.lattice.derivatives import blocks_of, lattice_setup
from pwresp.response.lattice.fast_exchange import solved_derivatives
from pwresp.response.lattice.modes import with_acoustic_sum_rule
from pwresp.response.sternheimer.kernels import Kernel
from pwresp.response.sternheimer.setup import ResponseSetup
from pwresp.units import BOHR, HARTREE

STEP = 0.005  # bohr
slow = pytest.mark.slow
guard = pytest.mark.guard


def by_differences(ground):
    """A pattern of no symmetry, with the derivatives along it of minus the forces and of any dipole."""
    model = ground.model
    structure = model.structure
    u_av = np.random.default_rng(1).uniform(-1, 1, (len(structure.symbols), 3))

    def moved(step):
        positions_ac = structure.positions_ac + step * u_av @ np.linalg.inv(structure.cell_cv)
        basis = Basis(
            replace(structure, positions_ac=positions_ac), Symmetry.trivial(), model.basis.mesh, model.basis.cutoff
        )
        state = ground_state(model.with_basis(basis), start=ground)
        dipole_v = dipole(state) / BOHR if structure.open_axes else np.zeros(3)
        return np.vstack([-forces(state) * BOHR / HARTREE, dipole_v])

    slopes_xv = (moved(STEP) - moved(-STEP)) / (2 * STEP)
    return u_av, slopes_xv[:-1].ravel(), slopes_xv[-1]


@pytest.mark.parametrize(
    ("system", "xc", "options"),
    [
        ("wurtzite", "LDA", {}),
        ("zincblende", "PBE0", {}),
        ("sulfane", "LDA", {}),
        pytest.param("zincblende", "PBE", {"pseudo": "oncv", "ecut": 120}, marks=guard, id="core charge"),
        pytest.param("sulfane", "HF", {}, marks=guard),
        pytest.param("sulfane", "PBE0", {"pseudo": "oncv", "ecut": 200}, marks=slow),
        pytest.param("slab", "LDA", {}, marks=slow),
        pytest.param("wire", "LDA", {}, marks=slow),
        pytest.param("triclinic", "HSE06", {}, marks=slow),
        pytest.param("conventional", "LDA", {}, marks=slow),
    ],
)
def test_linear_response_equals_finite_differences(ground_of, system, xc, options):
    ground = ground_of(system, xc, tolerance=1e-7, **options)
    found, _ = solved_derivatives(ground, "all modes")
    u_av, restoring_i, dipole_v = by_differences(ground)
    assert found.force_constants_ii @ u_av.ravel() == pytest.approx(restoring_i, abs=1e-3 * np.abs(restoring_i).max())
    by_charges_v = np.einsum("avw,aw->v", found.charges_avv, u_av)
    assert ground.model.basis.open_part(by_charges_v) == pytest.approx(dipole_v, abs=1e-3)


@slow
def test_a_short_box_has_the_far_field_in_its_force_constants(ground_of):
    chain = Atoms("H4", [[0, 0, z] for z in (0, 0.75, 4.5, 5.3)])
    ground = ground_of(chain, ecut=80, vacuum=3.5, tolerance=1e-7)
    assert ground.model.structure.room_c is not None
    u_av, restoring_i, _ = by_differences(ground)
    found, _ = solved_derivatives(ground, "all modes")
    assert found.force_constants_ii @ u_av.ravel() == pytest.approx(restoring_i, abs=1e-3 * np.abs(restoring_i).max())


@pytest.mark.parametrize(
    ("system", "options"), [("zincblende", {"shift": True}), pytest.param("wurtzite", {}, marks=slow)]
)
def test_symmetry_changes_nothing(ground_of, system, options):
    with_it, without = (
        solved_derivatives(ground_of(system, symmetry=symmetry, **options), "all modes")[0]
        for symmetry in (True, False)
    )
    assert with_it.charges_avv == pytest.approx(without.charges_avv, abs=2e-3)
    assert with_it.force_constants_ii == pytest.approx(without.force_constants_ii, abs=1e-4)
    assert with_it.alpha_vv == pytest.approx(without.alpha_vv, rel=1e-3, abs=1e-2)


def test_displacements_never_take_a_grid_that_cuts_the_density(ground_of):
    """On such a grid the force constant of CdTe changes its sign: see tests/studies/test_phonons.py."""
    ground = ground_of("zincblende", ecut=200, kpts=3)
    plain, for_lattice = (setup.channels[0]._potential.grid for setup in (ResponseSetup(ground), lattice_setup(ground)))
    assert plain.size < for_lattice.size == ground.model.basis.quick_fields[0].grid.size


def test_symmetry_leaves_one_pattern_for_each_level(model_of):
    """Wurtzite's twelve modes are 2 A1 + 2 B1 + 2 E1 + 2 E2."""
    blocks = list(blocks_of(model_of("wurtzite").basis, "all modes"))
    assert [len(block.displacements.u_pi) for block in blocks] == [2, 2, 2, 2]
    assert [block.directions for block in blocks] == [1, 1, 0, 0]


def test_the_orbitals_move_along_with_a_rigid_shift(ground_of):
    ground = ground_of("zincblende", tolerance=1e-7)
    shifts = next(blocks_of(ground.model.basis, "polar modes")).displacements
    solver = lattice_setup(ground).solver(shifts, Kernel())
    (x,) = shifts.rigid_solutions(solver)
    source_x = solver.sources_dx[0]
    assert np.linalg.norm(solver.operator.plus(x) + source_x) < 0.02 * np.linalg.norm(source_x)


def test_a_narrower_scope_gives_the_same_charges_and_polar_modes(ground_of):
    ground = ground_of("wurtzite", tolerance=1e-7)
    whole, polar, none = (solved_derivatives(ground, scope)[0] for scope in ("all modes", "polar modes", "no modes"))
    assert none.charges_avv == pytest.approx(whole.charges_avv, abs=1e-3)
    assert polar.charges_avv == pytest.approx(whole.charges_avv, abs=1e-3)
    assert len(polar.solved_pi) == 6
    on_polar = [polar.solved_pi @ with_acoustic_sum_rule(one.force_constants_ii) for one in (whole, polar)]
    assert on_polar[0] == pytest.approx(on_polar[1], abs=1e-6)
