"""The states beside the lowest bright exciton of spinors: the dark one under it, and the split-off ones above."""

import functools
from dataclasses import replace

import numpy as np

from pwresp.errors import NoAnswerError, warn
from pwresp.interpolation.allowed_edge import SAME_EDGE, AllowedEdge
from pwresp.interpolation.exciton import BSEHamiltonian, Exciton, Finder, ModelBSE, lowest_of_all
from pwresp.interpolation.matching import lie_alike
from pwresp.interpolation.pairs import Pairs
from pwresp.interpolation.pole_limits import FollowedExciton
from pwresp.units import HARTREE

# Chosen by trial:
_RESOLUTION = 0.005  # of the model's energy scale: how well Davidson's method tells two states apart
_BORROWED = 0.1  # of the scalar exciton's strength: a state beside it that has less is a triplet
_OF_SPLITTING = 0.5  # the share of the splitting between the dark and the bright exciton that counts as its error


class FineStructure:
    """The other states of an exciton's model, on the mesh of its first step. Energies are in eV from that exciton."""

    def __init__(self, exciton: FollowedExciton):
        self._model = exciton.model
        self._exchange_share = exciton.exchange_share
        self._bright = exciton.limit.steps[0][-1]
        self._pairs = Pairs(self._model.bands, self._model.choice, self._bright.region)

    def dark_splitting(self) -> tuple[float, float]:
        """Return how far the lowest state of all lies under the bright one, and the error of that.

        Turning a spin frees the bright state of its exchange energy. That alone is the splitting in a wide exciton,
        where it is too small for two eigenvalues to tell.

        The contact terms are measured on the bright state alone, and may bind a tighter one far too much. So the error
        is no less than what the model finds beyond that exchange energy.
        """
        bright = self._bright
        exchange = self._model.exchange_contact * self._model.singlet_contact(self._pairs, bright.amplitudes_xcv)
        of_exchange = max(exchange, 0.0) / self._exchange_share
        operator = BSEHamiltonian(replace(self._model, edge=None), self._pairs)
        try:
            difference = bright.energy - lowest_of_all(operator).energy
        except NoAnswerError as error:
            warn(f"the dark excitons cannot be found, for {error}: only exchange is taken to split them off")
            return of_exchange * HARTREE, (bright.edge - bright.energy) * HARTREE
        splitting = difference if difference > of_exchange + _RESOLUTION * operator.scale else of_exchange
        return splitting * HARTREE, max(_OF_SPLITTING * splitting, splitting - of_exchange) * HARTREE

    def next_bright(
        self, find: functools.partial, edge: AllowedEdge, last: float, *, is_near: bool
    ) -> tuple[float, float] | None:
        """Return the exciton of a higher edge, and the error from its continuum. It is None if the model cannot tell.

        If that edge `is_near`, within half the binding, this is the bright state after the `last`. Otherwise it is a
        resonance in the lowest edge's continuum.
        """
        choice = self._pairs.choice
        if edge.energy > choice.top - choice.taper:  # its bands have faded out
            return None
        operator = BSEHamiltonian(self._model if is_near else replace(self._model, edge=edge), self._pairs)
        above = self._bright.energy + last / HARTREE + max(SAME_EDGE / 2, _RESOLUTION * operator.scale)
        try:
            state = find(operator, None, above=above)
        except NoAnswerError:
            return None
        return (state.energy - self._bright.energy) * HARTREE, state.lifted * HARTREE


def past_triplets(find: functools.partial, model: ModelBSE, scalars: tuple[Exciton, ...], edge_kane: float) -> Finder:
    """Return a finder that passes over a triplet which only borrows a little light from one of these scalar states.

    `edge_kane` is the Kane energy of the spinors' edge. An exciton of a weak edge is expected to be as weak.
    """

    def find_singlet(operator: BSEHamiltonian, barred_x: np.ndarray | None) -> Exciton:
        state = find(operator, barred_x)
        scalar = next((one for one in scalars if one.region is operator.pairs.region), None)
        if scalar is None or not lie_alike(model, scalar, state):
            return state
        least = _BORROWED * scalar.strength * min(1.0, edge_kane / scalar.kane)
        if state.strength >= least:
            return state
        return find(operator, barred_x, dark=state.kane * least / state.strength)

    return find_singlet
