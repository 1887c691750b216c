"""Displacements of the atoms that repeat in every cell: how symmetry turns them, and which must be solved for.

A pattern of displacements u is an array [atom, 3], or the same as a flat vector with the index i.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pwresp.crystal.structure import Structure
from pwresp.crystal.symmetry import Symmetry
from pwresp.solvers.dense import eigh

Characters = dict[int, int]

_NULL = 1e-8  # a squared length that is rounding. Those that symmetry leaves are of order one
_ORDERS = 12  # in which the operations are tried, in the search for the most symmetric patterns; chosen by trial
_OFF_AXIS = 1e-2  # bohr: atoms that are nearer than this to one line lie on it


@dataclass(frozen=True, eq=False)
class AtomicGroup:
    """Some spatial operations, by their `numbers`. Each turns an atom's vector, and hands it to that atom's image."""

    numbers: tuple[int, ...]
    rotations_svv: np.ndarray
    images_sa: np.ndarray

    @classmethod
    def of(cls, structure: Structure, symmetry: Symmetry, group: tuple[int, ...] | None = None) -> "AtomicGroup":
        """Return the spatial parts of a group, which by default is the whole space group."""
        numbers = symmetry.spatial(group or symmetry.group)
        rotations_svv = symmetry.cartesian(structure.cell_cv)[list(numbers)]
        return cls(numbers, rotations_svv, symmetry.atom_images(structure)[list(numbers)])

    def turned(self, s: int, u_pi: np.ndarray) -> np.ndarray:
        """Return what the operation in place s makes of some patterns."""
        u_pav = u_pi.reshape(len(u_pi), self.images_sa.shape[1], 3)
        return (u_pav[:, np.argsort(self.images_sa[s])] @ self.rotations_svv[s].T).reshape(u_pi.shape)

    def images(self, u_pi: np.ndarray) -> np.ndarray:
        """Return the images of some patterns under every operation, one operation after another."""
        return np.concatenate([self.turned(s, u_pi) for s in range(len(self.numbers))])

    def images_of_vectors(self, e_dv: np.ndarray) -> np.ndarray:
        """Return the images of some plain vectors, such as fields, in the order of `images`."""
        return np.concatenate(e_dv @ self.rotations_svv.mT)

    def mean_force_constants(self, C_ii: np.ndarray) -> np.ndarray:
        """Return the mean over the group of a matrix that takes patterns to patterns."""
        images = (self.turned(s, self.turned(s, C_ii).T).T for s in range(len(self.numbers)))
        return sum(images, np.zeros_like(C_ii)) / len(self.numbers)

    def mean_charges(self, Z_vi: np.ndarray) -> np.ndarray:
        """Return the mean over the group of a matrix that takes a field to a pattern."""
        return np.mean([R_vv @ self.turned(s, Z_vi) for s, R_vv in enumerate(self.rotations_svv)], axis=0)

    def invariant_part(self, u_pi: np.ndarray) -> np.ndarray:
        """Return the part of a space, given by orthonormal patterns, that every operation takes into it again."""
        weights_x, axes_ix = eigh(self.mean_force_constants(u_pi.T @ u_pi))
        return axes_ix.T[weights_x > 1 - _NULL]

    def patterns_with(self, characters: Characters) -> np.ndarray:
        """Return an orthonormal basis of the patterns that each of these operations multiplies by its character."""
        unit_ii = np.eye(3 * self.images_sa.shape[1])
        members = [(s, characters[number]) for s, number in enumerate(self.numbers) if number in characters]
        images = (sign * self.turned(s, unit_ii) for s, sign in members)
        return span(sum(images, np.zeros_like(unit_ii)) / len(members))

    def covering(self, known_pi: np.ndarray) -> Iterator[tuple[Characters, np.ndarray]]:
        """Yield sets of patterns whose images, with those of the `known` ones, span all displacements.

        The patterns of a set share their characters, and have as many as could be found.
        """
        random = np.random.default_rng(0)
        while len(left_pi := complement(self.images(known_pi))):
            orders = [random.permutation(len(self.numbers)) for _ in range(_ORDERS)]
            found = [self._most_symmetric(left_pi, order) for order in orders]
            characters, u_pi = max(found, key=lambda one: len(one[0]))
            known_pi = np.concatenate([known_pi, u_pi])
            yield characters, u_pi

    def _most_symmetric(self, u_pi: np.ndarray, order: Iterable[int]) -> tuple[Characters, np.ndarray]:
        """Narrow a space, for one operation after another, to the patterns that it takes to ± themselves, if any."""
        characters = {}
        for s in order:
            overlaps_pp = self.turned(s, u_pi) @ u_pi.T
            cosines_x, axes_px = eigh((overlaps_pp + overlaps_pp.T) / 2)
            for sign in (1, -1):
                is_kept_x = sign * cosines_x > 1 - _NULL
                if is_kept_x.any():
                    characters[self.numbers[s]] = sign
                    u_pi = axes_px.T[is_kept_x] @ u_pi
                    break
        return dict(sorted(characters.items())), u_pi


def on_site(blocks_avv: np.ndarray) -> np.ndarray:
    """Return the force constants [atom, 3, atom, 3] that have these blocks on the diagonal, and couple no two atoms."""
    return np.einsum("ab,avw->avbw", np.eye(len(blocks_avv)), blocks_avv)


def span(u_pi: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of the space that some patterns span."""
    weights_x, axes_ix = eigh(u_pi.T @ u_pi)
    return axes_ix.T[weights_x > _NULL]


def complement(u_pi: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of the patterns that are orthogonal to all of these."""
    weights_x, axes_ix = eigh(u_pi.T @ u_pi)
    return axes_ix.T[weights_x <= _NULL]


def linear_map(inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> np.ndarray:
    """Return the matrix M with input · M = output for all rows, which is zero on what the inputs do not span."""
    return np.linalg.lstsq(np.concatenate(inputs), np.concatenate(outputs), rcond=_NULL**0.5)[0]


def translations(atoms: int) -> np.ndarray:
    """Return the three patterns that move all atoms alike."""
    return np.tile(np.eye(3), atoms)


def rotations(structure: Structure, masses_a: np.ndarray) -> np.ndarray:
    """Return the patterns that turn a molecule about its principal axes, or a wire about its own. Others have none."""
    r_av = structure.positions_av - masses_a @ structure.positions_av / masses_a.sum()
    if structure.dimensions == 0:
        axes_xv = eigh((masses_a * r_av.T) @ r_av)[1].T
    elif structure.dimensions == 1:
        along_xv = structure.cell_cv[list(structure.pbc)]
        axes_xv = along_xv / np.linalg.norm(along_xv)
    else:
        return np.zeros((0, r_av.size))
    u_xi = np.cross(axes_xv[:, None], r_av).reshape(len(axes_xv), -1)
    return u_xi[np.abs(u_xi).max(axis=1) > _OFF_AXIS]


def translations_first(u_pi: np.ndarray) -> np.ndarray:
    """Return another orthonormal basis of the same patterns, which begins with the translations among them."""
    overlaps_pv = u_pi @ translations(u_pi.shape[1] // 3).T
    _, axes_pp = eigh(overlaps_pv @ overlaps_pv.T)
    return axes_pp.T[::-1] @ u_pi
