"""A model as plain data, and whether options or another model agree with it."""

from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from pwresp import pseudopotentials
from pwresp.basis.basis import Basis
from pwresp.crystal.kmesh import KMesh
from pwresp.crystal.meshes import spaced_size
from pwresp.crystal.structure import Structure
from pwresp.crystal.symmetry import Symmetry, primitive
from pwresp.crystal.vacuum import AXES
from pwresp.errors import InputError
from pwresp.ground.defaults import default_cutoff
from pwresp.ground.model import Model
from pwresp.ground.prepare import build_model, rescreened
from pwresp.ground.screening import Screening, as_slab, functional_of, recipe_of, takes_quick_way
from pwresp.settings import RESOURCES, Settings
from pwresp.units import HARTREE
from pwresp.xc.catalogue import TUNED_HYBRID

_NOT_SAVED = (*RESOURCES, "open")  # the structure says which directions are open
_OF_FORMAT_2 = ("long_range_fraction", "dielectric_constant", "potential_cutoff")  # left out unless they are set
_OF_FORMAT_3 = ("sheet_thickness", "surroundings", "spin", "magmoms")  # likewise


def record(model: Model) -> dict[str, Any]:
    """Return a model as plain data, from which `rebuilt` makes it again."""
    structure = model.structure
    symmetry = model.basis.symmetry
    left_out = [*_NOT_SAVED, *(name for name in _OF_FORMAT_2 + _OF_FORMAT_3 if getattr(model.settings, name) is None)]
    return {
        "settings": {name: value for name, value in asdict(model.settings).items() if name not in left_out},
        "screening": _screening_record(model.screening) if model.screening else None,
        "mesh_is_default": model.mesh_is_default,
        "structure": {
            "symbols": structure.symbols,
            "cell": structure.cell_cv,
            "positions": structure.positions_ac,
            "pbc": structure.pbc,
            "centre": structure.centre_c,
            "room": structure.room_c,
        },
        "symmetry": {"rotations": symmetry.rotations_scc, "translations": symmetry.translations_sc},
        "pseudopotentials": {
            symbol: {"text": pseudo.text, "name": pseudo.name, "cutoff": pseudo.cutoff}
            for symbol, pseudo in model.pseudos.items()
        },
    }


def _screening_record(screening: Screening) -> dict[str, Any]:
    """Return the search for ε as plain data. What belongs to format 3 is left out unless it is known."""
    return {name: value for name, value in asdict(screening).items() if value is not None}


def format_of(model: Model) -> int:
    """Return the oldest format that holds a model."""
    recipe = recipe_of(model.settings)
    if recipe and recipe.starts_from_pbe or model.is_spin_polarised or model.functional.name == TUNED_HYBRID:
        return 3
    has_new_setting = any(getattr(model.settings, name) is not None for name in _OF_FORMAT_2)
    is_new = model.structure.room_c or model.screening or model.functional.asymptotic
    return 2 if is_new or has_new_setting else 1


def rebuilt(data: dict[str, Any]) -> Model:
    """Return the model of a record.

    No default is chosen and no symmetry is searched again, so the basis is the one that was saved.
    """
    options = data["settings"]
    atoms = data["structure"]
    operations = data["symmetry"]
    settings = Settings.of(**options | {name: tuple(value) for name, value in options.items() if type(value) is list})
    cell_cv = np.array(atoms["cell"], float)
    positions_ac = np.array(atoms["positions"], float)
    centre_c = np.array(atoms["centre"], float)
    room_c = tuple(map(float, atoms["room"])) if atoms.get("room") else None
    structure = Structure(tuple(atoms["symbols"]), cell_cv, positions_ac, tuple(atoms["pbc"]), centre_c, room_c)
    structure = replace(structure, moments=settings.magmoms)
    symmetry = Symmetry(np.array(operations["rotations"], int), np.array(operations["translations"], float))
    screening = None
    if search := data.get("screening"):
        screening = Screening(**search | {name: tuple(map(tuple, search[name])) for name in ("tensor", "local_fields")})
    functional = functional_of(settings, screening)
    pseudos = {
        symbol: pseudopotentials.parse(
            entry["text"], symbol, name=entry["name"], cutoff=entry["cutoff"], family=functional.family
        )
        for symbol, entry in data["pseudopotentials"].items()
    }
    mesh = KMesh(settings.kpts, settings.shift)
    basis = Basis(structure, symmetry, mesh, options["ecut"] / HARTREE, may_be_real=takes_quick_way(settings))
    return Model(settings, basis, functional, pseudos, data.get("mesh_is_default") is True, screening)


def with_options(model: Model, options: dict[str, Any], path: str | Path) -> Model:
    """Return the saved model with this run's resources. Any other option must mean what the file has."""
    Settings.of(**options)
    for name, value in options.items():
        if name not in RESOURCES and value is not None and not _agrees(model, name, value):
            raise InputError(
                f"{name} = {value} contradicts {path}, which was saved with {name} = {getattr(model.settings, name)}: "
                "leave that option out, or start from the structure"
            )
    _checked(model, model.settings)
    resources = {name: value for name, value in options.items() if name in RESOURCES}
    mesh_is_default = model.mesh_is_default and options.get("kpts") is None
    return replace(model, settings=replace(model.settings, **resources), mesh_is_default=mesh_is_default)


def defaults_of(model: Model, data: dict[str, Any]) -> dict[str, Any]:
    """Return the settings of a saved model that the version which saved it may have chosen by default."""
    settings = model.settings
    found = dict[str, Any](exchange=model.settings.exchange)
    if data.get("mesh_is_default", settings.kpts == spaced_size(model.structure)):
        found["kpts"] = settings.kpts
    if settings.ecut == default_cutoff(model.pseudos):
        found["ecut"] = settings.ecut
    return found


def resumed(model: Model, saved: Model) -> Model:
    """Return the model with what the saved one has found of its ε, and in the saved one's box."""
    own = model.screening
    found = saved.screening
    if own and found and (own.finds_epsilon, own.fits_range) == (found.finds_epsilon, found.fits_range):
        if own.thickness is None:
            model = rescreened(model, found if own.finds_epsilon else replace(found, trial=own.trial))
        elif found.thickness is not None and found.is_settled:
            model = rescreened(model, as_slab(model.settings, replace(found, trial=own.trial), np.array(found.tensor)))
    return _in_box_of(model, saved)


def _in_box_of(model: Model, saved: Model) -> Model:
    """Put a long molecule in the box that held it twice, if it was saved in one. Any other model is unchanged."""
    new = model.structure
    old = saved.structure
    if new.room_c is None or old.room_c is not None or (new.symbols, new.pbc) != (old.symbols, old.pbc):
        return model
    ratios_cc = old.cell_cv @ np.linalg.inv(new.cell_cv)
    is_longer = np.allclose(ratios_cc, np.diag(ratios_cc.diagonal())) and (ratios_cc.diagonal() > 1 - 1e-9).all()
    if not is_longer or not np.allclose(new.positions_av, old.positions_av, rtol=0, atol=1e-8):
        return model
    return model.with_basis(model.basis.changed(old, saved.basis.symmetry))


def is_same(a: Model, b: Model) -> bool:
    """Return whether two models pose the same problem, wherever their pseudopotentials came from."""

    def exact(model: Model) -> tuple:
        pseudos = {symbol: pseudo.identity for symbol, pseudo in model.pseudos.items()}
        operations = model.basis.symmetry.rotations_scc.tolist()
        return record(model)["settings"] | {"pseudo": pseudos}, model.structure.symbols, model.structure.pbc, operations

    def rounded(model: Model) -> np.ndarray:
        structure = model.structure
        return np.vstack([structure.cell_cv, structure.positions_ac, structure.centre_c, structure.room_c or [1] * 3])

    return exact(a) == exact(b) and np.allclose(rounded(a), rounded(b), rtol=0, atol=1e-10)


def _checked(model: Model, settings: Settings) -> Model:
    """Return what `prepare` makes of the settings, with its warnings, but with no search for symmetry."""
    settings = replace(settings, symmetry=False, exchange="exact")
    return build_model(model.structure, settings, model.pseudos, model.screening)


def _agrees(model: Model, name: str, value: Any) -> bool:
    saved = model.settings
    structure = model.structure
    asked = replace(saved, **{name: value})
    if np.array_equal(value, getattr(saved, name)):
        return True
    match name:
        case "xc" | "exchange_fraction" | "range_parameter" | "long_range_fraction" | "surroundings":
            with suppress(InputError):
                other = functional_of(asked, model.screening)
                own = model.functional
                return (other.libxc, other.is_optimised) == (own.libxc, own.is_optimised)
        case "kpts" | "shift":
            return _checked(model, asked).basis.mesh == model.basis.mesh
        case "pseudo":
            found = pseudopotentials.load(value, structure.symbols, model.functional)
            return all(found[symbol].identity == pseudo.identity for symbol, pseudo in model.pseudos.items())
        case "exchange":
            return value == "auto" or not model.functional.has_exact_exchange
        case "exchange_tolerance":
            return model.exchange_method != "fast"
        case "primitive":
            return bool(value) and primitive(structure, saved.symprec) is structure
        case "open":
            return all(AXES.index(letter) in structure.open_axes for letter in value.lower())
        case "spin":
            return abs(value) == abs(saved.spin or 0)
        case "vacuum":
            return not structure.open_axes
    return False
