"""Excitations from one shell of degenerate transitions at a time, with a = ⟨A⟩ and b = ⟨B⟩ in that shell.

The single-pole approximation is the eigenvalues of a, and the small-matrix approximation the roots of (a − b)(a + b).
"""

from dataclasses import replace

import numpy as np

from pwresp.basis.occupation import SINGLET_AMPLITUDE
from pwresp.errors import InputError
from pwresp.ground.model import Model
from pwresp.response.excitations import GUARD, Excitations, Naming, described
from pwresp.response.sternheimer.checks.exchange import ExchangeCheck
from pwresp.response.sternheimer.cost import require_block_memory
from pwresp.response.sternheimer.directions import time_reversal_only
from pwresp.response.sternheimer.electric_field import (
    ElectricField,
)
from pwresp.response.sternheimer.empty_bands import EmptyBands
from pwresp.response.sternheimer.kernels import Kernel
from pwresp.response.sternheimer.setup import ResponseSetup
from pwresp.response.sternheimer.solver import SternheimerSolver
from pwresp.solvers.paired import NotPositive, projected_poles
from pwresp.solvers.spread import orthonormal_rows
from pwresp.solvers.trial_vectors import TrialVectors
from pwresp.units import HARTREE

APPROXIMATIONS = ("sma", "spa")
_SHELL = 0.01 / HARTREE  # transitions this near to each other make one shell, as a box splits them a little

Transition = tuple[float, int, int, int]
"""A transition's energy, and the numbers of its k-point in the symmetry block, its occupied band and its empty one."""


def check_approximation(model: Model, approximation: str | None, tda: bool) -> str | None:
    """Return the name of the approximation in lower case, or refuse one that is unknown or does not apply."""
    if approximation is not None and str(approximation).lower() not in APPROXIMATIONS:
        raise InputError(f"unknown approximation {approximation!r}: choose from {', '.join(APPROXIMATIONS)}")
    if approximation is not None and tda:
        raise InputError("the Tamm-Dancoff form of the small matrix is the single pole: give only --approximation spa")
    if approximation is not None and model.is_spin_polarised:
        raise InputError("--approximation is for closed shells only: with two spins, leave it out or use --tda")
    return approximation and approximation.lower()


def single_poles(setup: ResponseSetup, kernel: Kernel, count: int, approximation: str, triplet: bool) -> Excitations:
    """Return the lowest `count` of the states that come from as many of the lowest transitions, in whole shells."""
    basis = setup.model.basis
    require_block_memory(setup.model, len(basis.mesh) // 2 + 1, count + GUARD)
    empty = setup.channels[0].small_space
    check = ExchangeCheck(setup)
    states = []
    solver = setup.solver(ElectricField(time_reversal_only(basis)), kernel, triplet=triplet, tda=approximation == "spa")
    block = solver.block
    names = Naming(setup.ground)
    dipoles_dx = 0 * solver.perturbation.positions(solver.space) if triplet else solver.sources_dx
    phases = [1] if basis.is_real else [1, 1j]
    for shell in _shells(solver, empty):
        both = [_vector(solver, empty, one, phase) for one in shell for phase in phases]
        vectors = orthonormal_rows(np.array(both), 0.5)[0]  # where −k is k, one of the two phases is odd in time
        solver.vectors = TrialVectors(solver.operator, block.project, len(vectors[0]), len(vectors), block.stored_type)
        solver.vectors.extend(vectors)
        try:
            poles = projected_poles(solver.vectors)
        except NotPositive:
            raise solver.instability("an excitation lies below zero") from None
        if poles.omega[0] < 0:
            raise solver.instability(f"a root is imaginary, {-poles.omega[0] * HARTREE:.3f}i eV")
        check.poles(solver, [poles.omega[0] * HARTREE])
        dipoles_pv = SINGLET_AMPLITUDE * poles.x @ solver.vectors.components(dipoles_dx).T
        madelung = setup.model.madelung.level_shift if kernel.name == "full" else 0.0
        bare = (np.mean([energy for energy, *_ in shell]) + madelung) * HARTREE
        for p, d_v in enumerate(dipoles_pv):
            states += [replace(state, bare_energy=bare) for state in described(solver, poles, p, d_v, names)]
        if len(states) >= count:
            lowest = tuple(sorted(states, key=lambda state: state.energy)[:count])
            return Excitations(lowest, False, triplet, check.report, names.irreps.group.name, approximation)
    raise InputError(f"the bands at hand hold only {len(states)} transitions in whole shells: ask for fewer")


def _shells(solver: SternheimerSolver, empty: EmptyBands) -> list[list[Transition]]:
    """Return the shells of degenerate transitions in ascending order, as far as no transition is missing."""
    eigenvalues_kn = solver.operator.channels[0].eigenvalues_kn
    parent_k = solver.block.parent_k
    top = (empty.top_k[parent_k] - eigenvalues_kn[:, -1]).min() - _SHELL
    transitions = sorted(
        (float(final - initial), k, i, a)
        for k, parent in enumerate(parent_k)
        for i, initial in enumerate(eigenvalues_kn[k])
        for a, final in enumerate(empty.eigenvalues_kn[parent])
        if final - initial < top + _SHELL
    )
    starts = np.flatnonzero(np.diff([energy for energy, *_ in transitions], prepend=-np.inf, append=np.inf) > _SHELL)
    shells = [transitions[start:stop] for start, stop in zip(starts[:-1], starts[1:], strict=True)]
    return [shell for shell in shells if shell[-1][0] < top]


def _vector(solver: SternheimerSolver, empty: EmptyBands, transition: Transition, phase: complex) -> np.ndarray:
    """Return the response vector of one transition, with the given phase."""
    block = solver.block
    _, at, i, a = transition
    band_nG = block.model.basis.ibz.unfolded(empty.vectors_knG, block.ibz.points.number_k[at])[a : a + 1]

    def orbitals(k: int) -> np.ndarray:
        X_nG = np.zeros((block.layout.count, len(block.ibz.waves[k])), band_nG.dtype)
        if k == at:
            X_nG[i] = phase * band_nG[0] / np.sqrt(block.ibz.points.weights_k[k])
        return X_nG

    return block.project(block.layout.from_orbitals(orbitals))
