"""The model Bethe-Salpeter equation (BSE), and its lowest states on one region.

It is A = ε_c − ε_v − W, in the Tamm-Dancoff approximation.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pwresp.basis.coulomb import Coulomb
from pwresp.basis.occupation import PER_ORBITAL
from pwresp.errors import NoAnswerError
from pwresp.interpolation.allowed_edge import AllowedEdge
from pwresp.interpolation.direct_term import DirectTerm, effort
from pwresp.interpolation.kp_bands import KPBands
from pwresp.interpolation.pairs import BandChoice, Pairs
from pwresp.interpolation.regions import Region
from pwresp.interpolation.resonance import continuum_lifts
from pwresp.response.sternheimer.kernels import Kernel
from pwresp.runtime import parallel
from pwresp.solvers.davidson import Eigenpairs, lowest_eigenpairs, lowest_wanted_eigenpair
from pwresp.units import HARTREE
from pwresp.xc.interaction import Interaction

# Chosen by trial:
_RESIDUAL = 0.04  # of the energy scale; an eigenvalue is then good to a few thousandths of it
_LEAST_SCALE = 4e-6  # Hartree: the floor on that scale
_CAPACITY = 20  # vectors, in a search past dark states
_MOST_STEPS = 50  # of Davidson's method


@dataclass(frozen=True, eq=False)
class ModelBSE:
    """The model Bethe-Salpeter equation, before a mesh is chosen for it.

    `opening` is what every transition has beyond the bands' eigenvalues: the Madelung correction, and a scissor.

    `contact` is added to the direct term W at every Q. It stands for all that is short-ranged and that the model lacks:
    local fields, the semilocal kernel, B, and the fine structure of the orbitals.

    Electron-hole exchange is a part of that, which only singlets feel. So the triplet channels of spinors have a
    contact that is larger by `exchange_contact`.

    With an `edge`, the pairs under it are lifted out of the way of its exciton.
    """

    bands: KPBands
    choice: BandChoice
    coulomb: Coulomb
    opening: float
    contact: float = 0.0
    edge: AllowedEdge | None = None
    exchange_contact: float = 0.0

    @classmethod
    def of(cls, bands: KPBands, kernel: Kernel, choice: BandChoice) -> "ModelBSE":
        """Return the model BSE of a kernel, without a contact term. Only the full kernel has a direct term W."""
        model = bands.ground.model
        coulomb = model.interaction if kernel.name == "full" else Coulomb(model.structure, Interaction())
        return cls(bands, choice, coulomb, bands.level_shift + kernel.scissor / HARTREE)

    def on(self, region: Region) -> "BSEHamiltonian":
        """Return the Hamiltonian of the electron-hole pairs on a region of k-points."""
        return BSEHamiltonian(self, Pairs(self.bands, self.choice, region))

    @property
    def attracts(self) -> bool:
        """Whether there is any direct term W. A semilocal kernel leaves none but the contact."""
        return not self.coulomb.interaction.is_zero or self.contact != 0

    def effort(self, region: Region) -> int:
        """Return the number of elements that the direct term W transforms on a region."""
        return effort(region, len(self.choice.samples), self.choice.spins)

    def singlet_contact(self, pairs: Pairs, X_xcv: np.ndarray) -> float:
        """Return what a unit contact on the singlet channel takes off the energy of a state."""
        nothing = Coulomb(self.coulomb.structure, Interaction())
        contact = DirectTerm(pairs.region, self.choice.samples, nothing, 1.0, pairs.orbitals)
        return parallel.agreed(float(np.vdot(X_xcv, contact(X_xcv)).real))

    def exciton_bytes(self, region: Region) -> float:
        """Return the bytes that the search for an exciton on a region takes."""
        return self.bands.room.exciton(region, *self.choice.on(region).counts)


class BSEHamiltonian:
    """The model BSE on one region. `transitions_xcv` include the `lifts_xcv`."""

    def __init__(self, model: ModelBSE, pairs: Pairs):
        samples = model.choice.samples
        self._attraction = None
        self.madelung = 0.0
        if model.attracts:
            triplet = model.contact + model.exchange_contact
            self._attraction = DirectTerm(pairs.region, samples, model.coulomb, model.contact, pairs.orbitals, triplet)
            self.madelung = self._attraction.madelung
        self.pairs = pairs
        self.lifts_xcv = np.zeros_like(pairs.energies_xcv)
        if model.edge is not None:
            self.lifts_xcv = continuum_lifts(pairs, model.edge, model.bands.zone, self.madelung)
        self.transitions_xcv = pairs.energies_xcv + model.opening + self.lifts_xcv

    def __call__(self, X_xcv: np.ndarray) -> np.ndarray:
        """Return (ε_c − ε_v − W) X."""
        free_xcv = self.transitions_xcv * X_xcv
        return free_xcv - self._attraction(X_xcv) if self._attraction else free_xcv

    def under(self, ceiling: float) -> "BSEHamiltonian":
        """Return the operator with its highest transitions lowered to a ceiling.

        Far under the ceiling that changes α smoothly, and a Lanczos recursion is the shorter for the narrower spectrum.
        """
        lowered = copy.copy(self)
        lowered.transitions_xcv = np.minimum(self.transitions_xcv, ceiling)
        return lowered

    @property
    def scale(self) -> float:
        """An energy of the size of the binding, or of the spacing of the transitions if that is larger."""
        return max(self.madelung, float(np.ptp(self.transitions_xcv)) / 300, _LEAST_SCALE)


@dataclass(frozen=True, eq=False)
class Exciton:
    """A state of the model BSE, with energies in Hartree.

    `edge` is its strongest transition, and `lowest` the lowest one at that k-point. `madelung` is that of its mesh.

    `lifted` is what the lift of a continuum had added to its energy.
    """

    region: Region
    energy: float
    strength: float
    edge: float
    lowest: float
    madelung: float
    weights_x: np.ndarray
    lifted: float
    amplitudes_xcv: np.ndarray

    @property
    def kane(self) -> float:
        """The Kane energy that its strength stands for."""
        return _kane(self.energy, self.strength, self.weights_x, self.region)


Finder = Callable[[BSEHamiltonian, np.ndarray | None], Exciton]
"""Finds one state of an operator. It keeps off the points that the second argument bars, if that is given."""


def lowest_bright(
    operator: BSEHamiltonian,
    barred_x: np.ndarray | None = None,
    *,
    direction_v: np.ndarray,
    characters: dict[int, int],
    dark: float,
    above: float = -math.inf,
) -> Exciton:
    """Find the lowest state with the symmetry of a field whose Kane energy is above `dark`, by Davidson's method.

    States under the energy `above` are passed over too.
    """
    pairs = operator.pairs
    transitions_xcv = operator.transitions_xcv
    scale = operator.scale
    shape = transitions_xcv.shape
    project = pairs.projector(characters)
    cells = math.prod(pairs.region.size)
    is_open_x11 = _open_points(shape[0], barred_x)
    d_xcv = project(pairs.dipoles(direction_v)) * is_open_x11
    kane_xcv = 2 * (transitions_xcv - operator.lifts_xcv) ** 2 * np.abs(d_xcv) ** 2
    if kane_xcv.sum(axis=(1, 2)).max() <= dark:
        raise NoAnswerError("the model has no bright transition")
    onset = transitions_xcv[kane_xcv > dark / 100].min()
    stiffness_xcv = np.abs(transitions_xcv - onset) + scale

    def apply(vectors: np.ndarray) -> np.ndarray:
        return np.array([(project(operator(x.reshape(shape))) * is_open_x11).ravel() for x in vectors])

    def precondition(residuals: np.ndarray, _: np.ndarray) -> np.ndarray:
        return np.array([project(r.reshape(shape) / stiffness_xcv).ravel() for r in residuals])

    def strength_of(energy: float, x: np.ndarray) -> float:
        return 2 * PER_ORBITAL * energy * abs(np.vdot(d_xcv, x)) ** 2 / cells

    def is_bright(energy: float, x: np.ndarray) -> bool:
        weights_x = np.linalg.norm(x.reshape(len(d_xcv), -1), axis=1) ** 2
        kane = _kane(energy, strength_of(energy, x), weights_x, pairs.region)
        return parallel.agreed(bool(kane > dark and energy > above))

    start = precondition(np.array([d_xcv * (scale / stiffness_xcv) ** power for power in (0, 1)]), d_xcv)
    tolerance = _RESIDUAL * scale
    found: Eigenpairs | None = None
    if above == -math.inf or operator.lifts_xcv.any():  # otherwise the lowest state is known not to be the wanted one
        found = lowest_eigenpairs(apply, start, precondition, np.array([tolerance]), _MOST_STEPS)
    if not (found and found.converged and is_bright(found.values[0], found.vectors[0])):
        # Without symmetry to keep them apart, dark states lie below the bright one. They are passed over.
        found = lowest_wanted_eigenpair(apply, start, precondition, is_bright, tolerance, _CAPACITY, 2 * _MOST_STEPS)
    if found is None or not found.converged:
        raise NoAnswerError("the model did not settle" if found else "the model's lowest states are all dark")
    energy = found.values[0]
    x = found.vectors[0]
    return _exciton(operator, energy, x.reshape(shape), strength_of(energy, x))


def lowest_of_all(operator: BSEHamiltonian, barred_x: np.ndarray | None = None) -> Exciton:
    """Find the lowest state of any symmetry, bright or dark, by Davidson's method.

    Its strength is not found, and is given as zero.
    """
    transitions_xcv = operator.transitions_xcv
    scale = operator.scale
    shape = transitions_xcv.shape
    is_open_x11 = _open_points(len(transitions_xcv), barred_x)
    onset = np.where(is_open_x11, transitions_xcv, np.inf).min()
    stiffness_xcv = np.abs(transitions_xcv - onset) + scale

    def apply(vectors: np.ndarray) -> np.ndarray:
        return np.array([(operator(x.reshape(shape)) * is_open_x11).ravel() for x in vectors])

    def precondition(residuals: np.ndarray, _: np.ndarray) -> np.ndarray:
        return residuals / stiffness_xcv.ravel()

    noise_xcv = np.exp(2j * np.pi * np.random.default_rng(0).random(shape)) * is_open_x11
    start = (noise_xcv * (scale / stiffness_xcv) ** 4).reshape(1, -1)
    found = lowest_eigenpairs(apply, start, precondition, np.array([_RESIDUAL * scale]), 2 * _MOST_STEPS)
    if not found.converged:
        raise NoAnswerError("the model did not settle")
    return _exciton(operator, found.values[0], found.vectors[0].reshape(shape), 0.0)


def _kane(energy: float, strength: float, weights_x: np.ndarray, region: Region) -> float:
    """Return a state's Kane energy: its strength, less what its envelope at the origin adds to that."""
    envelope = np.sqrt(weights_x).sum()
    return float(strength * energy / 2 * math.prod(region.size) / envelope**2)


def _open_points(count: int, barred_x: np.ndarray | None) -> np.ndarray:
    """Return the mask that sets the amplitudes at barred points to zero."""
    is_open_x = np.ones(count, bool) if barred_x is None else ~barred_x
    return is_open_x[:, None, None]


def _exciton(operator: BSEHamiltonian, energy: float, X_xcv: np.ndarray, strength: float) -> Exciton:
    """Return the exciton of an eigenvector of the lifted operator, with its energy in the true one."""
    weights_xcv = np.abs(X_xcv) ** 2
    weights_x = weights_xcv.sum(axis=(1, 2))
    lifted = float(np.sum(weights_xcv * operator.lifts_xcv))
    peak = int(weights_x.argmax())
    at_peak_cv = operator.transitions_xcv[peak] - operator.lifts_xcv[peak]
    edge = float(at_peak_cv.flat[weights_xcv[peak].argmax()])
    lowest = float(at_peak_cv.min())
    region = operator.pairs.region
    madelung = operator.madelung
    return parallel.agreed(
        Exciton(region, float(energy) - lifted, float(strength), edge, lowest, madelung, weights_x, lifted, X_xcv)
    )
