"""The ASE calculator: a thin layer over `prepare`, `ground_state` and `Response`, in eV and Å."""

import copy
import difflib
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator, PropertyNotImplementedError
from ase.spectrum.band_structure import BandStructure
from ase.stress import full_3x3_to_voigt_6_stress

from pwresp import parallel
from pwresp.errors import InputError
from pwresp.ground.bands import band_structure
from pwresp.ground.forces import dipole, forces, stress
from pwresp.ground.model import Model
from pwresp.ground.prepare import prepare
from pwresp.ground.scf import ground_state
from pwresp.ground.state import GroundState
from pwresp.io.saved import save_state
from pwresp.messages import progress_to, warning_once
from pwresp.response.excitations import Excitations
from pwresp.response.gap import OpticalGap
from pwresp.response.kernels import Kernel
from pwresp.response.polarizability import Polarizability
from pwresp.response.response import Response
from pwresp.response.spectrum import Spectrum
from pwresp.settings import Settings
from pwresp.studies.nearby import Anchor
from pwresp.units import BOHR, HARTREE

_GROUND_OPTIONS = {field.name: field.default for field in fields(Settings)} | {"symprec": 1e-5}
_RESPONSE_OPTIONS = {"kernel": "full", "scissor": 0.0, "lrc_alpha": None}


class PWResp(Calculator):
    """Takes the fields of `Settings`, the options of `Response`, and `verbose`. See docs/python.md.

    A method that is given no atoms works on those last attached or passed, as they are now.
    """

    implemented_properties = [
        "energy", "free_energy", "forces", "stress", "dipole", "dielectric_tensor", "polarizability",
    ]  # fmt: skip
    default_parameters = _GROUND_OPTIONS | _RESPONSE_OPTIONS | {"verbose": False}
    atoms: Atoms | None
    results: dict[str, Any]
    _response: Response | None

    def __init__(self, *, atoms: Atoms | None = None, **options: Any):
        self._followed: Atoms | None = None
        self._warned: set[str] = set()
        self.reset()
        super().__init__(atoms=atoms)
        self.set(**options)

    def set(self, **options: Any) -> dict[str, Any]:
        """Change options and drop the results that depend on them. A refused call changes nothing."""
        changed = super().set(**_checked(options, self.parameters))
        if changed.keys() & _GROUND_OPTIONS:
            self.reset()
        elif changed.keys() & _RESPONSE_OPTIONS:
            self.results, self._response = {}, None
        return changed

    def reset(self) -> None:
        """Forget the results, the orbitals, and the box and mesh that were held."""
        super().reset()
        self._ground: GroundState | None = None
        self._response = None
        self._anchor: Anchor | None = None

    def set_atoms(self, atoms: Atoms) -> None:
        """ASE calls this on `atoms.calc = calculator`."""
        self._followed = atoms

    def check_state(self, atoms: Atoms, tol: float = 1e-15) -> list[str]:
        recharged = self.atoms is not None and self.atoms.info.get("charge") != atoms.info.get("charge")
        return super().check_state(atoms, tol) + ["initial_charges"] * recharged

    def get_property(self, name: str, atoms: Atoms | None = None, allow_calculation: bool = True) -> Any:
        return super().get_property(name, self._follow(atoms), allow_calculation)

    def calculate(
        self, atoms: Atoms | None = None, properties: Sequence[str] | None = None, *_: Any, **__: Any
    ) -> None:
        """The calculator finds out by itself what has changed, so ASE's `system_changes` is not needed."""
        atoms, names = self._follow(atoms), properties or ["energy"]
        for name in names:
            _require_property(name, atoms)
        for name in ["energy", "free_energy", *names]:
            value = self._property(name, atoms)  # may replace self.results
            self.results[name] = value

    @property
    def ground_state(self) -> GroundState:
        """The ground state of the atoms as they are now, from the last orbitals if those still fit."""
        atoms = self._follow(None)
        if self._ground is None or self.check_state(atoms):
            self.atoms, self.results, self._response = None, {}, None
            with self._reporting():
                model = self._model(atoms)
            with self._reporting():
                self._ground = ground_state(model, start=self._ground)
            self.atoms = atoms.copy()
        return self._ground

    def optical_gap(self, *, method: str = "eigenvalue") -> OpticalGap:
        with self._responding() as response:
            return response.optical_gap(method=method)

    def excitations(self, n: int = 5, *, tda: bool = False, triplet: bool = False) -> Excitations:
        with self._responding() as response:
            return response.excitations(n, tda=tda, triplet=triplet)

    def spectrum(self, emax: float = 15.0, *, eta: float = 0.2, steps: int | None = None) -> Spectrum:
        with self._responding() as response:
            return response.spectrum(emax, eta=eta, steps=steps)

    def polarizability(self, omega: float | Sequence[float] | np.ndarray = 0.0, *, eta: float = 0.0) -> Polarizability:
        with self._responding() as response:
            return response.polarizability(omega, eta=eta)

    def band_structure(self, *, path: str | None = None, points: int = 60, bands: int | None = None) -> BandStructure:
        ground = self.ground_state
        with self._reporting():
            return band_structure(ground, path=path, points=points, bands=bands)

    def save(self, path: str | os.PathLike) -> None:
        """Write the ground state, for `load_state` or for any command."""
        save_state(self.ground_state, os.fspath(path))

    def get_dielectric_tensor(self, atoms: Atoms | None = None) -> np.ndarray:
        return self.get_property("dielectric_tensor", atoms)

    def get_polarizability(self, atoms: Atoms | None = None) -> np.ndarray:
        """The static tensor in ASE's unit, e²Å²/eV."""
        return self.get_property("polarizability", atoms)

    def get_eigenvalues(self, kpt: int = 0, spin: int = 0) -> np.ndarray:
        return self.ground_state.eigenvalues[None][spin, kpt]

    def get_occupation_numbers(self, kpt: int = 0, spin: int = 0) -> np.ndarray:
        """2 or 0, without the weight of the k-point."""
        return 2.0 * (np.arange(len(self.get_eigenvalues(kpt, spin))) < self.ground_state.model.occupied_bands)

    def get_fermi_level(self) -> float:
        """The middle of the gap."""
        return sum(self.ground_state.band_edges) / 2

    def get_ibz_k_points(self) -> np.ndarray:
        return self.ground_state.model.basis.points.points_kc.copy()

    def get_k_point_weights(self) -> np.ndarray:
        return self.ground_state.model.basis.points.weights_k.copy()

    def get_bz_k_points(self) -> np.ndarray:
        """In the order of ASE's Monkhorst-Pack meshes."""
        points_Kc = self.ground_state.model.basis.mesh.points_Kc
        return points_Kc[np.lexsort(points_Kc.T[::-1])]

    def get_bz_to_ibz_map(self) -> np.ndarray:
        basis = self.ground_state.model.basis
        return basis.points.parent_K[basis.mesh.number(self.get_bz_k_points())]

    def get_number_of_bands(self) -> int:
        return len(self.get_eigenvalues())

    def get_number_of_electrons(self) -> int:
        return self.ground_state.model.electrons

    def get_number_of_spins(self) -> int:
        return 1

    def get_spin_polarized(self) -> bool:
        return False

    def get_xc_functional(self) -> str:
        return self.parameters["xc"]

    def _follow(self, atoms: Atoms | None) -> Atoms:
        if atoms is not None:
            self._followed = atoms
        if self._followed is None:
            raise InputError("the calculator has no atoms: attach it first, with atoms.calc = PWResp(...)")
        return self._followed

    def _model(self, atoms: Atoms) -> Model:
        options = {name: self.parameters[name] for name in _GROUND_OPTIONS}
        if self._anchor is None or (model := self._anchor.model_nearby(atoms, options)) is None:
            self._anchor = Anchor(atoms.copy(), model := prepare(atoms, **options))
        return model

    def _property(self, name: str, atoms: Atoms) -> Any:
        """With `primitive`, what belongs to one primitive cell is carried over to the cell of the atoms."""
        ground = self.ground_state
        cells = len(atoms) // len(ground.model.structure.symbols)
        return {
            "energy": lambda: cells * ground.energy,
            "free_energy": lambda: cells * ground.energy,
            "forces": lambda: forces(ground)[_images(atoms, ground.model)],
            "stress": lambda: full_3x3_to_voigt_6_stress(stress(ground)),
            "dipole": lambda: dipole(ground),
            "dielectric_tensor": lambda: self.polarizability().epsilon[0].real,
            "polarizability": lambda: cells * self.polarizability().alpha[0].real * BOHR**2 / HARTREE,
        }[name]()

    @contextmanager
    def _responding(self) -> Iterator[Response]:
        ground = self.ground_state
        with self._reporting():
            self._response = self._response or Response(ground, **{n: self.parameters[n] for n in _RESPONSE_OPTIONS})
            yield self._response

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        shown = self.parameters["verbose"] and parallel.is_root()
        with warning_once(self._warned), progress_to(logging.StreamHandler() if shown else None):
            yield


def _checked(options: Mapping[str, Any], current: Mapping[str, Any]) -> dict[str, Any]:
    """A private copy of the options, in a form that ASE can write to a trajectory."""
    known = [*PWResp.default_parameters, "no_symmetry"]
    for name in options.keys() - known:
        nearest = difflib.get_close_matches(name, known)
        cure = f"did you mean {' or '.join(nearest)}?" if nearest else f"the options are {', '.join(known)}"
        raise InputError(f"unknown option {name!r}: {cure}")
    new = {name: os.fspath(v) if isinstance(v, os.PathLike) else copy.deepcopy(v) for name, v in options.items()}
    if "no_symmetry" in new:
        if "symmetry" in new:
            raise InputError("symmetry and no_symmetry are one option: give only one of them")
        new["symmetry"] = not new.pop("no_symmetry")
    merged = {**current, **new}
    Settings(**{name: merged[name] for name in _GROUND_OPTIONS})
    Kernel(str(merged["kernel"]).lower(), merged["scissor"], merged["lrc_alpha"])
    return new


def _require_property(name: str, atoms: Atoms) -> None:
    if name not in PWResp.implemented_properties:
        raise PropertyNotImplementedError(f"pwresp has no {name}, only {', '.join(PWResp.implemented_properties)}")
    if name in ("stress", "dielectric_tensor") and not atoms.pbc.all():
        raise PropertyNotImplementedError(f"only a crystal, periodic in three directions, has a {name}")
    if name == "dipole" and atoms.pbc.all():
        raise PropertyNotImplementedError("a crystal has no dipole moment: it needs a direction that is not periodic")


def _images(atoms: Atoms, model: Model) -> np.ndarray:
    """For each of the atoms, the atom of the model that a lattice translation takes it to."""
    structure = model.structure
    if len(atoms) == len(structure.symbols):
        return np.arange(len(atoms))
    offsets_aac = (atoms.positions / BOHR @ np.linalg.inv(structure.cell_cv))[:, None] - structure.positions_ac
    distances_aa = np.linalg.norm((offsets_aac - offsets_aac.round()) @ structure.cell_cv, axis=2) * BOHR
    distances_aa[np.array(list(atoms.symbols))[:, None] != np.array(structure.symbols)] = np.inf
    if distances_aa.min(axis=1).max() > 4 * model.settings.symprec + 1e-4:
        raise InputError("the forces of the primitive cell cannot be mapped onto these atoms: use primitive=False")
    return distances_aa.argmin(axis=1)
