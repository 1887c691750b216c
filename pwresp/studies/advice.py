"""Hints at a cheaper or cleaner way to pose the user's problem. The command and Python give the same ones."""

import os
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ase import Atoms
from ase.data import atomic_numbers

from pwresp.crystal.symmetry import primitive, symmetrized
from pwresp.errors import InputError, warn
from pwresp.ground import prepare as plain
from pwresp.ground.defaults import default_cutoff
from pwresp.ground.model import Model
from pwresp.pseudopotentials import Pseudopotential
from pwresp.pseudopotentials.oncv.recipes import Recipe, elements, read_recipe
from pwresp.response.sternheimer.cost import peak_memory
from pwresp.runtime import parallel
from pwresp.units import GB, HARTREE

LEAST_GAIN = 2.0  # the factor in cost from which other potentials are worth a hint; set by judgement
_LOOSER = 0.02  # Å: above the noise of a relaxation, and under the distortions that lower a real crystal's symmetry


def prepare(atoms: Atoms, **options: Any) -> Model:
    """Check the atoms and the options (those of `Settings`), fill in every default, and warn of a poor choice."""
    model = plain.prepare(atoms, **options)
    if "pseudo" not in options:
        hint_at_oncv(model)
    hint_at_symmetry(model)
    return model


def hint_at_symmetry(model: Model) -> None:
    """Warn if the cell is not the smallest, or if a looser tolerance finds more symmetry or a smaller cell."""
    structure = model.structure
    settings = model.settings
    atoms = len(model.structure.symbols)
    with suppress(InputError):  # with --no-symmetry a run does not need spglib to succeed
        fewest = len(primitive(structure, settings.symprec).symbols)
        if fewest < atoms:
            warn(f"this cell has {atoms} atoms and the primitive cell has {fewest}: --primitive is cheaper")
        if settings.symprec >= _LOOSER or not settings.symmetry:
            return
        if (loosely := len(primitive(structure, _LOOSER).symbols)) < fewest:
            warn(
                f"the atoms lie within {_LOOSER} Å of a crystal with {loosely} atoms in its cell, not {fewest}. "
                f"If that is meant, give --symprec {_LOOSER} with --primitive: this cell is dearer, and folds the bands"
            )
        elif (count := symmetrized(structure, _LOOSER)[1].count) > (
            own := symmetrized(structure, settings.symprec)[1].count
        ):
            warn(
                f"the atoms lie within {_LOOSER} Å of a structure with {count} symmetry operations, not "
                f"{own}. If that is meant, --symprec {_LOOSER} is cheaper, and keeps its levels "
                "degenerate"
            )


def hint_at_oncv(model: Model) -> None:
    """Tell a user who has chosen no potentials if `--pseudo oncv` would halve the cost. This generates none."""
    if os.environ.get("PWRESP_PSEUDO", "").strip() or not set(model.pseudos) <= set(elements()):
        return
    soft = sized_as_oncv(model)
    if soft is None or gain(model, soft) < LEAST_GAIN:
        return
    now = peak_memory(model) * parallel.ranks() / GB
    then = peak_memory(soft) * parallel.ranks() / GB
    warn(
        f"--pseudo oncv would at least halve the cost: {soft.settings.ecut:.0f} eV and about {then:.2f} GB with the "
        f"response, in place of {model.settings.ecut:.0f} eV and {now:.2f} GB"
    )


def sized_as_oncv(model: Model) -> Model | None:
    """Return a model with the cutoff, electrons and projector count of oncv. It is good for its sizes only."""
    recipes = {symbol: read_recipe(symbol) for symbol in model.pseudos}
    pseudos = {symbol: _sized(model.pseudos[symbol], recipe) for symbol, recipe in recipes.items()}
    ecut = default_cutoff(pseudos)
    basis = model.basis.changed(cutoff=ecut / HARTREE)
    soft = replace(model, settings=replace(model.settings, ecut=ecut), basis=basis, pseudos=pseudos)
    return soft if soft.electrons > 0 else None


def gain(model: Model, soft: Model) -> float:
    """Return the ratio of the times, which go as plane waves × bands, and as bands² with exact exchange.

    A cutoff above the default counts as the default, since the user would raise that of oncv too.
    """
    assert model.settings.ecut and soft.settings.ecut
    ecut = min(model.settings.ecut, default_cutoff(model.pseudos))
    power = 2 if model.functional.has_exact_exchange else 1
    return (ecut / soft.settings.ecut) ** 1.5 * (model.electrons / soft.electrons) ** power


def _sized(pseudo: Pseudopotential, recipe: Recipe) -> Pseudopotential:
    momenta = tuple(c.l for c in recipe.channels for _ in (*recipe.shells(c.l), *c.energies))
    valence = atomic_numbers[recipe.symbol] - sum(recipe.core.values())
    return replace(pseudo, valence=valence, angular_momenta=momenta, cutoff=recipe.cutoff)
