"""Paths through the zone, as ASE has them.

ASE's module takes a tenth of a second to load, so only the jobs that follow a path import this one.
"""

import numpy as np
from ase.dft.kpoints import BandPath, parse_path_string

from pwresp.crystal.structure import Structure
from pwresp.errors import InputError
from pwresp.ground.cost import levels_memory, require_memory, resident_memory
from pwresp.ground.model import Model
from pwresp.settings import require_positive
from pwresp.units import BOHR

MAX_POINTS = 5000  # on a path: a guard against a mistyped number
_SAME_CELL = 0.02  # the strain up to which a path that was made for one cell serves another; chosen by trial


def band_path(model: Model, path: str | None = None, points: int = 60, bands: int | None = None) -> BandPath:
    """Return ASE's standard path for the cell, or one given by its special points, such as 'GXWL'."""
    require_positive("the number of points", points, whole=True)
    require_positive("the number of bands", bands, whole=True)
    if not model.structure.dimensions:
        raise InputError("a molecule has no bands: `scf` gives its levels")
    if points > MAX_POINTS or (bands or 0) > model.basis.plane_waves // 3:
        raise InputError(f"a band structure is limited to {MAX_POINTS} points and a third as many bands as plane waves")
    require_memory(model, resident_memory(model) + levels_memory(model, bands))
    cell = model.structure.to_atoms().cell
    if path is not None and min(map(len, parse_path_string(path))) < 2:
        raise InputError(f"cannot follow the path {path!r}: each part of a path needs two special points")
    try:
        return cell.bandpath(path, npoints=points, pbc=model.structure.pbc)
    except (KeyError, ValueError, IndexError):
        names = " ".join(cell.bandpath(npoints=0, pbc=model.structure.pbc).special_points)
        raise InputError(f"cannot follow the path {path!r}: the special points of this cell are {names}") from None


def path_and_points(
    model: Model, path: str | BandPath | None, points: int, bands: int | None
) -> tuple[BandPath, np.ndarray]:
    """Return a path as ASE has it, and its points in the model's cell. A `BandPath` may be that of any other cell."""
    if path is None or isinstance(path, str):
        found = band_path(model, path, points, bands)
        return found, found.kpts
    if not isinstance(path, BandPath):
        raise InputError(f"path takes special points such as 'GXL', or ASE's BandPath, not {path!r}")
    band_path(model, None, len(path.kpts), bands)  # refuses a molecule, and too many points or bands
    return path, _in_own_cell(path, model.structure)


def _in_own_cell(path: BandPath, structure: Structure) -> np.ndarray:
    """Return the points of a path as fractions of the structure's reciprocal cell.

    The path's cell must be the structure's, as it is or turned, or else a larger or smaller one of the same lattice.
    """
    periodic = list(np.flatnonzero(structure.pbc))
    if np.abs(path.kpts[:, structure.open_axes]).max(initial=0) > 1e-9:
        raise InputError("the path leaves the periodic directions: make it with atoms.cell.bandpath(pbc=atoms.pbc)")
    own_pv = structure.cell_cv[periodic] * BOHR
    its_pv = path.cell[:][periodic]
    if not its_pv.any():
        return path.kpts
    k_kc = np.zeros_like(path.kpts)
    in_own_pp = its_pv @ np.linalg.pinv(own_pv)
    if np.linalg.matrix_rank(in_own_pp) == len(periodic):
        for multiples_pp in (np.rint(in_own_pp), np.linalg.pinv(np.rint(np.linalg.inv(in_own_pp)))):
            if np.abs(multiples_pp @ own_pv - its_pv).max() < _SAME_CELL * np.abs(its_pv).max():
                k_kc[:, periodic] = path.kpts[:, periodic] @ np.linalg.inv(multiples_pp).T
                return k_kc
    own_pp = own_pv @ own_pv.T
    its_pp = its_pv @ its_pv.T
    if np.abs(its_pp / its_pp.trace() - own_pp / own_pp.trace()).max() < _SAME_CELL / len(periodic):
        return path.kpts
    raise InputError("the path belongs to the cell of another lattice: make it with atoms.cell.bandpath()")
