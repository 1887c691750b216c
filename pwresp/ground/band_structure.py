"""The band structure along a path as ASE has it, with or without spin-orbit coupling."""

import numpy as np
from ase.dft.kpoints import BandPath
from ase.spectrum.band_structure import BandStructure

from pwresp.ground.band_paths import path_and_points
from pwresp.ground.bands import band_energies
from pwresp.ground.spinor_bands import SpinorBands, check_spin_orbit, scalar_bands_for, spinor_bands
from pwresp.ground.state import GroundState
from pwresp.settings import require_positive


def band_structure(
    ground: GroundState,
    *,
    path: str | BandPath | None = None,
    points: int = 60,
    bands: int | None = None,
    spin_orbit: bool = False,
) -> BandStructure:
    """Return an ASE band structure in eV, whose reference is the highest occupied eigenvalue of the mesh.

    A `BandPath` may be that of any cell of the same crystal. With `spin_orbit` the bands are spinors, and the
    reference is the highest occupied one along the path.
    """
    if spin_orbit:
        return spinor_band_structure(ground, path, points, bands)[0]
    found, k_kc = path_and_points(ground.model, path, points, bands)
    energies_skn = np.array([band_energies(channel, k_kc, bands) for channel in ground.channels])
    return BandStructure(found, energies_skn, ground.band_edges[0])


def spinor_band_structure(
    ground: GroundState, path: str | BandPath | None, points: int, bands: int | None
) -> tuple[BandStructure, SpinorBands]:
    """Return the band structure with spin-orbit coupling, and what that has changed."""
    check_spin_orbit(ground.model)
    require_positive("the number of bands", bands, whole=True)
    found, k_kc = path_and_points(ground.model, path, points, scalar_bands_for(ground.model, bands))
    spinors = spinor_bands(ground, k_kc, bands)
    return BandStructure(found, spinors.eigenvalues[None], spinors.valence_top), spinors
