"""The large arrays of a saved state. Each coefficient is stored with its wave vector, so no ordering is assumed."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pwresp.basis.basis import Basis
from pwresp.basis.ibz import Image
from pwresp.basis.occupation import SPIN_NAMES
from pwresp.basis.waves import RealWaves, shared_rows
from pwresp.ground.state import GroundState, SpinBands
from pwresp.hamiltonian.exchange.ace import ACEOperator

_WHOLE = ("kpoints", "levels", "density", "density_G", "exchange_shifts", "exchange_potential", "magnetisation")
_BY_KPOINT = ("orbitals", "orbitals_G", "exchange_vectors")


def write(file: Any, ground: GroundState) -> None:
    """Write the arrays of a ground state into an open HDF5 file."""
    basis = ground.model.basis
    file["kpoints"] = basis.points.points_kc
    file["density"] = ground.density_g
    file["density_G"] = np.rint(basis.sphere.G_gc).astype(np.int16)
    if ground.exchange_g is not None:
        file["exchange_potential"] = ground.exchange_g
    if ground.magnetisation_g is None:
        _write_bands(file, ground)
        return
    file["magnetisation"] = ground.magnetisation_g
    for name, channel in zip(SPIN_NAMES, ground.channels, strict=True):
        _write_bands(file.create_group(name), channel)


def _write_bands(file: Any, ground: GroundState) -> None:
    """Write the bands of one spin channel into the file, or into that spin's group."""
    basis = ground.model.basis
    pairs = zip(basis.ibz.waves, basis.points.points_kc, strict=True)
    file["levels"] = ground.eigenvalues_kn
    if not ground.orbitals_knG:  # between the cycles of a search for ε
        return
    write_list(file, "orbitals", ground.orbitals_knG)
    write_list(file, "orbitals_G", [np.rint(waves.Q_Gc - k_c).astype(np.int16) for waves, k_c in pairs])
    if ground.ace:
        file["exchange_shifts"] = [operator.shift for operator in ground.ace]
        write_list(file, "exchange_vectors", [operator.xi_nG for operator in ground.ace])


def read(file: Any) -> dict[str, Any]:
    """Read the arrays of a ground state from an open HDF5 file, by their names."""
    whole = {name: file[name][()] for name in _WHOLE if name in file}
    lists = {name: read_list(file, name) for name in _BY_KPOINT if name in file}
    return whole | lists | {name: read(file[name]) for name in SPIN_NAMES if name in file}


def in_basis(basis: Basis, arrays: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of `GroundState`, at the basis's own k-points and in its own order of waves.

    This uses `arrays` up.
    """
    G_gc = arrays["density_G"].astype(int)
    source_g = _places(basis.sphere.G_gc, np.concatenate([G_gc, -G_gc]), 2 * len(basis.sphere.G_gc))
    names = {"density_g": "density", "exchange_g": "exchange_potential", "magnetisation_g": "magnetisation"}
    fields = {
        own: np.concatenate([arrays[name], arrays[name].conj()])[source_g]
        for own, name in names.items()
        if name in arrays
    }
    if "magnetisation" not in arrays:
        return _bands(basis, arrays) | fields
    spins = tuple(SpinBands(**_bands(basis, arrays[name] | {"kpoints": arrays["kpoints"]})) for name in SPIN_NAMES)
    return {
        "orbitals_knG": [],
        "eigenvalues_kn": np.zeros((0, 0)),
        "spins": spins if spins[0].orbitals_knG else (),
    } | fields


def _bands(basis: Basis, arrays: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of one spin channel."""
    if not arrays["levels"].size:
        return {"orbitals_knG": [], "eigenvalues_kn": arrays["levels"]}
    order_k = np.argsort(basis.points.parent_K[basis.mesh.number(arrays["kpoints"])])
    if len(order_k) != len(basis.points):
        raise ValueError("its k-points are not those of its mesh")
    stored = [arrays[name] for name in ("orbitals", "exchange_vectors") if name in arrays]
    for k, old in enumerate(order_k):
        _move(basis, k, arrays["kpoints"][old] + arrays["orbitals_G"][old], stored, old)
        if isinstance(waves := basis.ibz.waves[k], RealWaves) and np.iscomplexobj(arrays["orbitals"][old]):
            _make_real(waves, arrays, old)
    ace = None
    if "exchange_vectors" in arrays:
        xi_knG = arrays["exchange_vectors"]
        shifts_k = arrays["exchange_shifts"]
        ace = [ACEOperator(xi_knG[old], float(shifts_k[old])) for old in order_k]
    return {
        "orbitals_knG": [arrays["orbitals"][old] for old in order_k],
        "eigenvalues_kn": arrays["levels"][order_k],
        "ace": ace,
    }


def _move(basis: Basis, k: int, Q_Gc: np.ndarray, stored: list[list[np.ndarray]], old: int) -> None:
    """Take entry `old` of each list from the waves Q_Gc, at any point of the star of k, to the waves of k."""
    s = basis.points.operation_K[basis.mesh.number(Q_Gc[0])]
    waves = basis.ibz.waves[k]
    image = Image.of(waves.plain if np.iscomplexobj(stored[0][old]) else waves, basis.symmetry, s)
    source_G = _places(image.waves.Q_Gc, Q_Gc, len(image.waves))
    for c_knG in stored:
        c_nG = c_knG[old].take(source_G, axis=1)
        c_knG[old] = image.undo(c_nG) if s else c_nG


def _make_real(waves: RealWaves, arrays: dict[str, Any], old: int) -> None:
    """Make entry `old` of the lists real. A file may hold complex orbitals on any mesh but Γ alone."""
    arrays["orbitals"][old] = waves.from_bands(arrays["orbitals"][old], arrays["levels"][old])
    if "exchange_vectors" in arrays:
        arrays["exchange_vectors"][old] = waves.real_parts(arrays["exchange_vectors"][old])


def _places(wanted_xc: np.ndarray, stored_xc: np.ndarray, count: int) -> np.ndarray:
    """Return where each wanted wave vector stands among the stored ones, of which there must be `count`."""
    mine, theirs = shared_rows(wanted_xc, stored_xc)
    offset_c = stored_xc[0] - wanted_xc[0]
    if len(mine) != len(wanted_xc) or len(stored_xc) != count or np.abs(offset_c - offset_c.round()).max() > 1e-6:
        raise ValueError("its plane waves are not those of its cutoff and mesh")
    return theirs[np.argsort(mine)]


def write_list(file: Any, name: str, matrices: Sequence[np.ndarray]) -> None:
    """Write matrices of different shapes, end to end in one dataset."""
    file[f"{name}_shapes"] = [matrix.shape for matrix in matrices]
    ends = np.cumsum([matrix.size for matrix in matrices])
    dataset = file.create_dataset(name, (ends[-1],), np.result_type(*{matrix.dtype for matrix in matrices}))
    for matrix, end in zip(matrices, ends, strict=True):
        dataset[end - matrix.size : end] = matrix.ravel()


def read_list(file: Any, name: str) -> list[np.ndarray]:
    """Read the matrices that `write_list` has written."""
    shapes = file[f"{name}_shapes"][()]
    dataset = file[name]
    ends = np.cumsum(shapes.prod(axis=1))
    return [dataset[end - shape.prod() : end].reshape(shape) for shape, end in zip(shapes, ends, strict=True)]
