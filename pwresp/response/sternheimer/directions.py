"""Which field directions must be solved, and the symmetry that each leaves."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pwresp.basis.basis import Basis
from pwresp.crystal.structure import Structure
from pwresp.crystal.symmetry import Symmetry, symmetrized
from pwresp.crystal.zone import sheet_axes
from pwresp.errors import InputError
from pwresp.solvers.dense import eigh

_EXACT = 1e-6  # Å: a symmetry that holds so well counts as exact


@dataclass(frozen=True, eq=False)
class FieldSymmetry:
    """Directions that every operation of `characters` takes to the same ± times themselves.

    `equivalents[d]` holds direction d first, then the perpendicular ones that symmetry gives the same response.
    The tensor is averaged over the `restored_svv` rotations, which the crystal has and a shifted mesh lacks.
    """

    characters: dict[int, int]
    equivalents: list[list[np.ndarray]]
    restored_svv: np.ndarray | None = None

    @property
    def directions_dv(self) -> np.ndarray:
        """The unit vectors of the directions that are solved for."""
        return np.array([alike[0] for alike in self.equivalents])

    def tensor(self, block_xdd: np.ndarray) -> np.ndarray:
        """Return this block's part of the Cartesian tensor."""
        tensor_xvv = self.directions_dv.T @ block_xdd @ self.directions_dv
        for d, alike in enumerate(self.equivalents):
            for e_v in alike[1:]:
                tensor_xvv = tensor_xvv + block_xdd[..., d, d, None, None] * np.outer(e_v, e_v)
        if self.restored_svv is None:
            return tensor_xvv
        R_svv = self.restored_svv
        return np.einsum("sac,sbd,...cd->...ab", R_svv, R_svv, tensor_xvv, optimize=True) / len(R_svv)


def field_symmetries(basis: Basis, frame_xv: np.ndarray | None = None) -> list[FieldSymmetry]:
    """Return the independent field directions, grouped by the symmetry that they leave.

    That is one entry with one direction for a cubic crystal, two for wurtzite, and one with three for a triclinic one.
    Where symmetry leaves a choice, they are the rows of the frame, by default x, y and z.
    """
    group = np.array(basis.points.group)
    rotations_svv = basis.symmetry.cartesian(basis.structure.cell_cv)[group]
    restored_svv = _crystal_rotations(basis) if any(basis.mesh.offset) else None
    generic_vv = np.random.default_rng(0).random((3, 3))
    invariant_vv = (rotations_svv @ (generic_vv + generic_vv.T) @ rotations_svv.transpose(0, 2, 1)).mean(axis=0)
    found: list[FieldSymmetry] = []
    for e_v in _adapted_axes(rotations_svv, np.eye(3) if frame_xv is None else frame_xv):
        known = [alike for symmetry in found for alike in symmetry.equivalents]
        twins = [alike for alike in known if abs((alike[0] + e_v) @ invariant_vv @ (alike[0] - e_v)) < 1e-9]
        signs_s = _signs(rotations_svv, e_v)
        characters = {int(s): int(sign) for s, sign in zip(group, signs_s, strict=True) if sign}
        siblings = [symmetry for symmetry in found if symmetry.characters == characters]
        if twins:
            twins[0].append(e_v)
        elif siblings:
            siblings[0].equivalents.append([e_v])
        else:
            found.append(FieldSymmetry(characters, [[e_v]], restored_svv))
    return found


def twofold_axes(basis: Basis) -> np.ndarray:
    """Return the twofold axes and the normals of the mirrors, and then x, y and z.

    As a frame they make a field odd under a mirror where it can be, and fewer displacements are odd than even.
    """
    rotations_svv = basis.symmetry.cartesian(basis.structure.cell_cv)[list(basis.points.group)]
    proper_svv = rotations_svv * np.linalg.det(rotations_svv)[:, None, None]
    half_turns_svv = proper_svv[np.isclose(proper_svv.trace(axis1=1, axis2=2), -1)]
    return np.vstack([eigh(half_turns_svv)[1][:, :, -1], np.eye(3)])


def in_sheet_plane(basis: Basis) -> list[FieldSymmetry]:
    """Return the `field_symmetries` of the fields that lie in a sheet's plane, as light at normal incidence has."""
    axes_xv = sheet_axes(basis.structure)
    normal_v = axes_xv[2]
    kept = (
        replace(one, equivalents=[alike for alike in one.equivalents if abs(alike[0] @ normal_v) < 0.5])
        for one in field_symmetries(basis, axes_xv)
    )
    return [one for one in kept if one.equivalents]


def time_reversal_only(basis: Basis) -> FieldSymmetry:
    """Return the three Cartesian directions with time reversal alone, which admits states of every symmetry."""
    return FieldSymmetry({0: 1, basis.symmetry.count: 1}, [[e_v] for e_v in np.eye(3)])


def crystal_symmetry(basis: Basis) -> tuple[Structure, Symmetry]:
    """Return the crystal with all its operations, whatever the mesh keeps of them.

    A run without symmetry must give the same tensor, so those that hold exactly are looked for even then.
    """
    structure = basis.structure
    symmetry = basis.symmetry
    if symmetry.count == 1:
        with suppress(InputError):
            structure, symmetry = symmetrized(structure, _EXACT)
    return structure, symmetry


def _crystal_rotations(basis: Basis) -> np.ndarray:
    structure, symmetry = crystal_symmetry(basis)
    return symmetry.cartesian(structure.cell_cv)


def _signs(rotations_svv: np.ndarray, e_v: np.ndarray) -> np.ndarray:
    """Return +1 or −1 where a rotation takes e to ±e, and 0 elsewhere."""
    cosines_s = rotations_svv @ e_v @ e_v
    return np.where(np.abs(cosines_s) > 1 - 1e-13, np.sign(cosines_s), 0)


def _adapted_axes(rotations_svv: np.ndarray, frame_xv: np.ndarray) -> list[np.ndarray]:
    """Return three perpendicular directions, each keeping as many operations as it can. The frame's win a tie."""
    proper_svv = rotations_svv * np.linalg.det(rotations_svv)[:, None, None]
    rotation_axes = eigh(proper_svv + proper_svv.transpose(0, 2, 1))[1][:, :, -1]
    candidates_xv = np.concatenate([frame_xv, rotation_axes])
    axes = []
    for _ in range(3):
        lengths_x = np.linalg.norm(candidates_xv, axis=1)
        candidates_xv = candidates_xv[lengths_x > 0.01] / lengths_x[lengths_x > 0.01, None]
        e_v = max(candidates_xv, key=lambda candidate: np.count_nonzero(_signs(rotations_svv, candidate)))
        axes.append(np.where(np.abs(e_v) < 1e-14, 0, e_v * np.sign(e_v[np.abs(e_v).argmax()])))
        candidates_xv = candidates_xv - np.outer(candidates_xv @ e_v, e_v)
    return axes
