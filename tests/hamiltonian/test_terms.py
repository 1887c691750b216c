"""Each term against its own derivatives, and a new term that is added by the manual's recipe."""

from dataclasses import replace

import numpy as np
import pytest

from pwresp import Response, forces, ground_state
from pwresp.basis.batches import KPointBatch
from pwresp.basis.occupation import PER_ORBITAL
from pwresp.hamiltonian import terms
from pwresp.hamiltonian.terms import NO_SHIFT, Occupied, Term
from pwresp.units import HARTREE

STEP = 1e-4
KINDS = [kind for kind in terms.TERMS if kind not in (terms.AsymptoticCorrection, terms.StaticField)]


@pytest.fixture(scope="module")
def ground(ground_of):
    return ground_of("triclinic", "PBE", pseudo="oncv", ecut=120, symmetry=False)


def energy(model, kind, orbitals, shift_v=None):
    return kind(model.terms.system).energy(Occupied([orbitals], model.basis.densities([orbitals]), shift_v))


def trace(model, bras, operator_on, kets):
    total = 0.0
    for k, weight in enumerate(model.basis.points.weights_k):
        if operator := operator_on(KPointBatch([k], model.basis.ibz.waves)):
            total += PER_ORBITAL * weight * np.vdot(bras[k], operator(kets[k][None])).real
    return total


@pytest.mark.parametrize("kind", KINDS)
def test_the_action_is_the_derivative_of_the_energy_by_the_orbitals(ground, kind):
    model, psi = ground.model, ground.occupied_knG
    term = kind(model.terms.system)
    change = [c_nG[1 : 1 + len(psi[0])] + 0.3 * c_nG[: len(psi[0])] for c_nG in ground.orbitals_knG]
    ahead, behind = ([a + h * b for a, b in zip(psi, change, strict=True)] for h in (STEP, -STEP))
    found = 2 * trace(model, change, lambda batch: term.operator(batch, NO_SHIFT), psi)
    if (v_g := term.potential(model.basis.density(psi))) is not None:
        found += model.basis.sphere.integral(v_g, model.basis.density(ahead) - model.basis.density(behind)) / (2 * STEP)
    assert found == pytest.approx((energy(model, kind, ahead) - energy(model, kind, behind)) / (2 * STEP), abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_the_kernel_is_the_derivative_of_the_potential(ground, kind):
    term, n_g, sphere = kind(ground.model.terms.system), ground.density_g, ground.model.basis.sphere
    dn_g = n_g * np.exp(-(sphere.length_g**2))
    ahead, behind = (term.potential(n_g + h * dn_g) for h in (STEP, -STEP))
    wanted = 0.0 if ahead is None else sphere.integral(dn_g, ahead - behind) / (2 * STEP)
    kernel = term.kernel(n_g, triplet=False)
    assert (sphere.integral(dn_g, kernel(dn_g)) if kernel else 0.0) == pytest.approx(wanted, rel=2e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_the_derivative_by_k_is_that_of_the_energy(ground, kind):
    model, psi, direction_v = ground.model, ground.occupied_knG, np.array([0.6, 0.0, 0.8])
    term, shift_v = kind(model.terms.system), np.array([0.02, -0.1, 0.05])
    ahead, behind = (energy(model, kind, psi, shift_v + h * direction_v) for h in (STEP, -STEP))
    found = trace(model, psi, lambda batch: term.k_derivative(batch, direction_v, shift_v), psi)
    assert found == pytest.approx((ahead - behind) / (2 * STEP), abs=1e-6)


@pytest.mark.parametrize("dtype, tolerance", [(np.complex128, 1e-10), (np.complex64, 1e-4)])
def test_the_projections_at_many_shifts_are_those_of_the_operator(ground, dtype, tolerance):
    term = terms.NonlocalPseudopotential(ground.model.terms.system)
    waves, c_nG = ground.model.basis.ibz.waves[-1], ground.orbitals_knG[-1].astype(dtype)
    shifts_xv = np.array([[0, 0, 0], [0.02, -0.1, 0.05], [0.9, 0.3, 0.0]])
    plain_xnp = Term.projections(term, waves, c_nG, shifts_xv)
    assert np.abs(plain_xnp).max() > 0.01
    assert term.projections(waves, c_nG, shifts_xv) == pytest.approx(plain_xnp, abs=tolerance)


def moved(model, move_av):
    structure = model.structure
    positions_ac = structure.positions_ac + move_av @ np.linalg.inv(structure.cell_cv)
    basis = type(model.basis)(
        replace(structure, positions_ac=positions_ac), model.basis.symmetry, model.basis.mesh, model.basis.cutoff
    )
    return model.with_basis(basis)


@pytest.mark.parametrize("kind", KINDS)
def test_the_force_is_the_derivative_of_the_energy_by_a_position(ground, kind):
    model, psi = ground.model, ground.occupied_knG
    move_av = np.array([[0.0, 0.0, 0.0], [0.6, 0.0, 0.8]])
    ahead, behind = (energy(moved(model, h * move_av), kind, psi) for h in (STEP, -STEP))
    forces_av = kind(model.terms.system).forces(Occupied.of(model.basis, [psi]))
    found = 0.0 if forces_av is None else np.vdot(forces_av, move_av)
    assert found == pytest.approx((behind - ahead) / (2 * STEP), abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_the_derivatives_by_positions_are_those_of_the_forces_and_the_action(ground, kind):
    model, psi, sphere = ground.model, ground.occupied_knG, ground.model.basis.sphere
    occupied = Occupied.of(model.basis, [psi])
    move_av = np.array([[0.3, -0.5, 0.0], [0.6, 0.0, 0.8]])
    term = kind(model.terms.system)
    ahead, behind = (kind(moved(model, h * move_av).terms.system) for h in (STEP, -STEP))

    def slope(of):
        return 0.0 if of(term) is None else (of(ahead) - of(behind)) / (2 * STEP)

    C_avav = term.force_constants(occupied)
    found = 0.0 if C_avav is None else np.tensordot(C_avav, move_av)
    assert found == pytest.approx(-slope(lambda one: one.forces(occupied)), abs=1e-4)
    change_pg = term.displaced_potentials(occupied.density_sg, move_av[None])
    miss_g = (0.0 if change_pg is None else change_pg[0, 0]) - slope(lambda one: one.potential(occupied.density_g))
    assert sphere.integral(occupied.density_g, miss_g + 0 * occupied.density_g) == pytest.approx(0, abs=1e-4)
    empty = [c_nG[-len(psi[0]) :] for c_nG in ground.orbitals_knG]
    wanted = slope(lambda one: trace(model, empty, lambda batch: one.operator(batch, NO_SHIFT), psi))
    assert trace(model, empty, lambda batch: term.displaced_operator(batch, move_av), psi) == pytest.approx(
        wanted, abs=1e-6
    )


class ContactRepulsion(Term):
    """The manual's example, E = (g/2) ∫ n² d³r."""

    name = "contact"
    strength = 2.0

    def energy(self, occupied):
        return self.strength / 2 * self.basis.sphere.integral(occupied.density_g, occupied.density_g)

    def potential(self, n_g):
        return self.strength * n_g

    def kernel(self, n_g, *, triplet):
        return None if triplet else lambda dn_g: self.strength * dn_g


def test_a_listed_term_reaches_the_ground_state_the_forces_and_the_response(model_of, ground_of, atoms_of, monkeypatch):
    plain = Response(ground_of("sulfane")).polarizability().alpha[0].real
    monkeypatch.setattr(terms, "TERMS", (*terms.TERMS, ContactRepulsion))
    options = {"ecut": 80, "tolerance": 1e-7, "symmetry": False}
    ground = ground_state(model_of("sulfane", **options))
    assert ground.energies["contact"] > 1

    def displaced(h):
        atoms = atoms_of("sulfane")
        atoms.positions[1, 1] += h
        return ground_state(model_of(atoms, **options)).energy

    assert forces(ground)[1, 1] == pytest.approx((displaced(-0.002) - displaced(0.002)) / 0.004, abs=2e-3)
    field = 1e-3
    in_fields = [ground_state(replace(ground.model, field_v=(0.0, sign * field, 0.0))).energy for sign in (1, -1)]
    alpha = Response(ground).polarizability().alpha[0].real
    assert alpha[1, 1] == pytest.approx((2 * ground.energy - sum(in_fields)) / HARTREE / field**2, rel=3e-3)
    assert abs(alpha[1, 1] / plain[1, 1] - 1) > 0.02
