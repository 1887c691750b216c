"""One direction's run: the start, the choice of the step, and the steps."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pwresp.basis.waves import moved
from pwresp.crystal.symmetry import Symmetry
from pwresp.errors import ConvergenceError
from pwresp.ground.scf import self_consistent
from pwresp.ground.state import GroundState
from pwresp.response.propagation.electrons import Electrons
from pwresp.response.propagation.midpoint import Stepper
from pwresp.response.propagation.record import Record
from pwresp.response.sternheimer.directions import FieldSymmetry
from pwresp.runtime.messages import progress
from pwresp.units import FEMTOSECOND

log = logging.getLogger(__name__)

_PHASE = 0.3  # that the highest frequency of interest turns by in a step: its period is then right to 0.75 %
# Chosen by trial:
_LONGEST_STEP = 0.6  # in atomic units of time
_TRIAL_STEPS = 6  # that test a size of the step
_HALVINGS = 6  # of the step, before giving up
_ENERGY_SHARE = 2e-3  # of the energy put in: what the trial steps may change the energy by
_ENERGY_NOISE = 2e-7  # Hartree: what they may change it by beyond that
_MOST_ITERATIONS = 25  # of a trial step
_BETWEEN_CHECKS = 20  # steps between the checks of the norm and the energy
_STILL = 1e-6  # the tolerance of a ground state that must not move by itself


@dataclass(frozen=True)
class Pulse:
    """A kick κ, or a static field that ends at t = 0, in atomic units. `highest` is the top of the frequencies."""

    kick: float
    field: float
    highest: float


def at_rest(ground: GroundState) -> GroundState:
    """Return the ground state converged further, with exchange summed exactly: ISDF rests on time reversal."""
    settings = ground.model.settings
    if settings.tolerance <= _STILL and ground.model.exchange_method != "fast":
        return ground
    settings = replace(settings, tolerance=min(settings.tolerance, _STILL), exchange="exact")
    return self_consistent(replace(ground.model, settings=settings), ground)


class Run:
    """The propagation after a pulse along direction d of a field's symmetry."""

    def __init__(self, ground: GroundState, symmetry: FieldSymmetry, d: int, pulse: Pulse):
        self._pulse = pulse
        self._probes_dv = symmetry.directions_dv
        self._direction_v = symmetry.directions_dv[d]
        count = ground.model.basis.symmetry.count
        self._group = tuple(s for s, sign in sorted(symmetry.characters.items()) if s < count and sign > 0)
        self._electrons = Electrons(ground, self._group, pulse.kick * self._direction_v)

    def begun(self, rest: GroundState) -> Record:
        """Apply the pulse, and return a record that has no steps yet.

        Its step is the longest that resolves the frequencies, converges readily and keeps the energy.
        """
        electrons = self._electrons
        pulse = self._pulse
        rest = self._with_lower_symmetry(rest)
        rest_x = electrons.taken(rest)
        psi_x = electrons.taken(self._in_field(rest)) if pulse.field else electrons.kicked(rest_x)
        rest_d = electrons.dipoles(electrons.density(rest_x), self._probes_dv)
        first_d = electrons.dipoles(electrons.density(psi_x), self._probes_dv)
        energy = electrons.energy(psi_x)
        step = min(_PHASE / pulse.highest, _LONGEST_STEP)
        put_in = electrons.model.electrons * pulse.kick**2 / 2 + abs(pulse.field * np.abs(first_d - rest_d).max()) / 2
        Q_kGc = [waves.Q_Gc for waves in electrons.model.basis.ibz.waves]
        for _ in range(_HALVINGS):
            if self._keeps_energy(psi_x, step, energy, _ENERGY_SHARE * put_in + _ENERGY_NOISE):
                return Record(step, rest_d, first_d - rest_d, energy, electrons.orbitals(psi_x), Q_kGc)
            step /= 2
        raise ConvergenceError(
            f"not even a step of {2 * step / FEMTOSECOND:.1e} fs keeps the energy: use a weaker pulse"
        )

    def extend(self, record: Record, time: float, on_progress: Callable[[], None]) -> None:
        """Propagate until the record reaches the time. `on_progress` is called whenever the record has grown."""
        electrons = self._electrons
        steps = math.ceil(time / record.step - 1e-9)
        stepper = Stepper(electrons, record.step)
        Q_kGc = [waves.Q_Gc for waves in electrons.model.basis.ibz.waves]
        psi_x = electrons.flat(list(map(moved, record.orbitals, record.Q_kGc, Q_kGc)))
        while len(record) < steps:
            dipoles_td = []
            currents_td = []
            for _ in range(min(_BETWEEN_CHECKS, steps - len(record))):
                psi_x, middle = stepper(psi_x)
                dipoles_td.append(electrons.dipoles(middle.density_g, self._probes_dv) - record.rest_d)
                currents_td.append(electrons.currents(middle.unit_x, self._probes_dv))
            unit_x, norm_drift = electrons.orthonormal(psi_x)
            record.energy_drift = max(record.energy_drift, abs(electrons.energy(unit_x) - record.first_energy))
            record.norm_drift = max(record.norm_drift, norm_drift)
            record.advance(dipoles_td, currents_td, electrons.orbitals(psi_x), Q_kGc)
            now = len(record) * record.step / FEMTOSECOND
            progress(
                log, "Propagation", len(record) / steps, "%.2f fs, %d iterations in a step", now, middle.iterations
            )
            on_progress()

    def _keeps_energy(self, psi_x: np.ndarray, step: float, energy: float, allowed: float) -> bool:
        """Return whether a few trial steps of this size converge readily and keep the energy."""
        stepper = Stepper(self._electrons, step)
        for _ in range(_TRIAL_STEPS):
            try:
                psi_x, middle = stepper(psi_x)
            except ConvergenceError:
                return False
        change = abs(self._electrons.energy(self._electrons.orthonormal(psi_x)[0]) - energy)
        return change < allowed and middle.iterations < _MOST_ITERATIONS

    def _with_lower_symmetry(self, rest: GroundState) -> GroundState:
        """Return the ground state with only the symmetry that the run keeps.

        The grid of v_xc lacks some operations, and only a mean over them restores those. The run takes no such mean, so
        the more symmetric state would begin to move by itself, with a current that is not small beside the kick's.
        """
        basis = rest.model.basis
        kept_s = list(self._group)
        if len(kept_s) == len(basis.symmetry.spatial(basis.points.group)):
            return rest
        symmetry = Symmetry(basis.symmetry.rotations_scc[kept_s], basis.symmetry.translations_sc[kept_s])
        return self_consistent(rest.model.with_basis(basis.changed(symmetry=symmetry)), rest)

    def _in_field(self, rest: GroundState) -> GroundState:
        """Return the ground state in the pulse's static field."""
        return self_consistent(replace(rest.model, field_v=tuple(self._pulse.field * self._direction_v)), rest)
