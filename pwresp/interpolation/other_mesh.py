"""The start of a calculation on another mesh, from the interpolated bands of a finished one."""

from dataclasses import replace

import numpy as np

from pwresp.basis.ibz import Image
from pwresp.basis.waves import moved
from pwresp.ground.model import Model
from pwresp.ground.scf import with_density
from pwresp.ground.state import GroundState
from pwresp.interpolation.shirley import ShirleyBands
from pwresp.runtime import parallel


def with_rough_bands(model: Model, channels: list[ShirleyBands]) -> GroundState:
    """Return an unfinished state of the model, with the density and the bands of another state's spin channels.

    The highest band is left out. The eigensolver then adds its own guesses, which bring any state that these lack.
    """
    state = with_density(model, channels[0].ground)
    if len(channels) < len(state.channels):
        return state

    def filled(channel: GroundState, bands: ShirleyBands) -> GroundState:
        orbitals = parallel.map(lambda k: _orbitals_at(model, k, bands), range(len(model.basis.points)))
        return replace(channel, orbitals_knG=orbitals)

    return state.with_channels([filled(*pair) for pair in zip(state.channels, channels, strict=True)])


def _orbitals_at(model: Model, k: int, bands: ShirleyBands) -> np.ndarray:
    """Return the interpolated orbitals at an irreducible point, as the images of those at its place in the zone."""
    basis = model.basis
    zone = bands.zone
    k_c = basis.points.points_kc[k]
    folded_d = zone.folded(zone.cartesian(k_c[None]))[0]
    steps_sc = zone.fractional(folded_d) @ basis.symmetry.reciprocal_scc - k_c
    s = int(np.abs(steps_sc - steps_sc.round()).max(axis=1).argmin())
    waves, eigenvalues_n, c_nG = bands.states(folded_d, model.sizes.bands - 1)
    image = Image.of(waves, basis.symmetry, s)
    own = basis.ibz.waves[k]
    return own.from_bands(moved(image(c_nG), image.waves.Q_Gc, own.Q_Gc), eigenvalues_n)
