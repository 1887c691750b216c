"""A run of nearby structures, as in a relaxation, which must share a box, a mesh and an exchange method."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from ase import Atoms

from pwresp.crystal.spin import electrons_of
from pwresp.crystal.vacuum import opened
from pwresp.errors import InputError, PwrespWarning, warn
from pwresp.ground.model import Model
from pwresp.ground.prepare import prepare
from pwresp.units import BOHR

_HELD = ("kpts", "shift", "exchange", "exchange_tolerance", "dielectric_constant", "range_parameter", "sheet_thickness")
# How far a structure may be from the anchor, set by judgement:
_SMALL_STRAIN = 0.1  # of the cell
_SMALL_GROWTH = 0.6  # Å, of the atoms' extent along an open direction


@dataclass(frozen=True)
class Anchor:
    """The first of a run of nearby structures. The others share its defaults, so that their energy is smooth."""

    atoms: Atoms
    model: Model

    def model_nearby(self, atoms: Atoms, options: Mapping[str, Any]) -> Model | None:
        """Return a model with the anchor's box, mesh, exchange method and ε, or None if the atoms differ too much."""
        with warnings.catch_warnings(action="ignore", category=PwrespWarning):  # the anchor has given them
            boxed = opened(atoms, options["open"])
            old = self.model.structure
            if not self._is_near(boxed, opened(self.atoms, options["open"])):
                return None
        boxed.cell[old.open_axes] = old.cell_cv[old.open_axes] * BOHR
        held = {name: getattr(self.model.settings, name) for name in _HELD}
        try:
            with warnings.catch_warnings(action="ignore", category=PwrespWarning):  # the anchor has given them
                model = prepare(boxed, **{**options, **held, "vacuum": None})
        except InputError:  # the held box may be the cause
            return None
        if len(model.structure.symbols) != len(old.symbols):
            warn("the move changed the primitive cell, so the energy jumps: use primitive=False to move atoms")
            return None
        strain_cc = model.structure.cell_cv @ np.linalg.inv(old.cell_cv) - np.eye(3)
        basis = model.basis.changed(replace(model.structure, room_c=old.room_c))
        model = replace(model, basis=basis, mesh_is_default=self.model.mesh_is_default)
        return model if np.abs(strain_cc).max() < _SMALL_STRAIN else None

    def _is_near(self, atoms: Atoms, old: Atoms) -> bool:
        structure = self.model.structure
        if list(atoms.numbers) != list(old.numbers) or list(atoms.pbc) != list(old.pbc):
            return False
        if self.model.screening and electrons_of(atoms) != electrons_of(old):  # Another state has another ε and μ.
            return False
        axes_cv = structure.cell_cv[structure.open_axes]
        axes_vc = axes_cv.T / np.linalg.norm(axes_cv, axis=1)
        growth_c = np.ptp(atoms.positions @ axes_vc, axis=0) - np.ptp(old.positions @ axes_vc, axis=0)
        same_box = np.array_equal(atoms.cell[~atoms.pbc], old.cell[~old.pbc])
        return same_box and bool((np.abs(growth_c) < _SMALL_GROWTH).all())
