"""The total energy of given orbitals, term by term."""

import numpy as np

from pwresp import parallel
from pwresp.exchange.interface import Orbitals
from pwresp.ground.model import Model
from pwresp.terms.ewald import ewald


def energy_terms(model: Model, occupied: Orbitals, n_g: np.ndarray) -> dict[str, float]:
    """All terms but exact exchange, in Hartree. `n_g` is the density of the orbitals."""
    basis = model.basis

    def one_electron(k: int) -> np.ndarray:
        waves, psi_nG = basis.wedge.waves[k], occupied[k]
        kinetic = np.vdot(psi_nG, waves.kinetic_G * psi_nG).real
        return 2 * basis.points.weights_k[k] * np.array([kinetic, model.projectors.at(waves).energy(psi_nG)])

    kinetic, nonlocal_part = parallel.total(one_electron, range(len(occupied))).tolist()
    return {
        "kinetic": kinetic,
        "local": basis.sphere.integral(n_g, model.ions.potential.f_g),
        "nonlocal": nonlocal_part,
        "hartree": model.hartree.energy(n_g),
        "xc": model.semilocal.energy_and_potential(n_g + model.ions.core.f_g)[0],
        "ewald": float(ewald(model.structure, model.charges)[0]),
    }
