"""Carries a crystal's spectrum to a far finer mesh than its own, by the model Bethe-Salpeter equation (BSE)."""

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import cast

import numpy as np

from pwresp.basis.grid import CODELETS
from pwresp.crystal.kmesh import KMesh
from pwresp.errors import InputError, warn
from pwresp.ground.model import Model
from pwresp.interpolation.band_gaps import band_gaps
from pwresp.interpolation.exciton import ModelBSE
from pwresp.interpolation.infinite_mesh import check_both_spins, fine_bands, has_model, is_fine_enough
from pwresp.interpolation.kp_bands import KPBands
from pwresp.interpolation.kp_spinors import KPSpinors
from pwresp.interpolation.pairs import BandChoice, Pairs
from pwresp.interpolation.refined_spectrum import Matched, RefinedBlock, Refinement, sampling_error
from pwresp.interpolation.regions import Region
from pwresp.interpolation.spectrum import TOLERANCE, Transitions, model_poles
from pwresp.response.spectrum import SHAPED, block_of, unbroadened_spectrum
from pwresp.response.sternheimer.kernels import Kernel
from pwresp.response.sternheimer.setup import ResponseSetup
from pwresp.solvers.window import PoleSum
from pwresp.units import HARTREE

# Chosen by trial:
_BEYOND = 3.0 / HARTREE  # how far the model's transitions reach past the window
_TAPER = 2.5 / HARTREE  # over which they fade out
_SPARE_BANDS = 12  # that the model may hold beyond as many as are occupied
_PERIOD = 25.0 / HARTREE  # of the default supercell in bohr, times the broadening
_AFFORDABLE = 2.1e7  # the most effort of the default mesh, in elements of the direct term W
_LARGEST = 4e8  # and of any mesh
_WIDER = 1.15  # the ratio of two broadenings that a picture tries
_WIDENINGS = 9  # of which there are so many, up to three times the first
_HIDDEN = 0.02  # of the height of a peak: a change by spin-orbit coupling that is left out
_SHEET_BROADENING = 0.2  # eV at least, in a sheet's real spectrum: it hides the peaks of the box
_SHEET_SIDES = {40, 48, 80}  # of further meshes, as a sheet can afford far longer sides
_FEWEST_SAMPLES = 27  # points of the cell at which the model holds an orbital


def check_refinement(model: Model, kernel: Kernel, refine: bool | int) -> None:
    """Refuse a refinement that the system, its mesh or the kernel does not allow, or that is too large."""
    if not isinstance(refine, Integral) or refine is not True and int(refine) <= max(model.basis.mesh.size):
        raise InputError(f"--refine takes the side of a mesh finer than {model.basis.mesh}, or True, not {refine!r}")
    if model.structure.dimensions < 2:
        raise InputError("only the spectrum of a crystal or a sheet can be refined: use more k-points")
    if any(model.basis.mesh.offset) or not has_model(model, kernel):
        raise InputError("a spectrum cannot be refined from a shifted mesh, or with the long-range kernel or EXX's")
    if refine > _LARGEST or math.prod(_scaled(model, int(refine))) * _FEWEST_SAMPLES**2 > _LARGEST:
        raise InputError(f"a mesh with a side of {refine} is too large to refine to: lower --refine")
    check_both_spins(model)
    if not is_fine_enough(model):
        raise InputError(f"the {model.basis.mesh} mesh is too coarse to be refined: use more k-points")


def refined(
    setup: ResponseSetup,
    kernel: Kernel,
    omega: np.ndarray,
    eta: float,
    steps: int | None,
    refine: bool | int,
    *,
    widen: bool = False,
    spin_orbit: bool = False,
) -> Refinement:
    """Solve for a spectrum, and carry it to a finer mesh, whose side is `refine` or, if that is True, suits η.

    With `widen`, the broadening grows until that mesh is fine enough for it. With `spin_orbit` the model is still
    matched in scalar bands, as the real spectrum has those, and has spinors on the fine mesh.

    A sheet's field lies in its plane. Its real spectrum is solved for at a broadening that hides the box's own peaks.
    """
    model = setup.model
    is_sheet = model.structure.dimensions == 2
    matched_eta = max(eta, _SHEET_BROADENING) if is_sheet else 0.0
    coarse = unbroadened_spectrum(setup, kernel, omega, matched_eta or eta, steps, in_plane=is_sheet)
    emax = float(omega[-1])
    opening = model.madelung.level_shift + kernel.scissor / HARTREE
    top = max(emax / HARTREE - opening, setup.ground.direct_gaps_k.min()) + _BEYOND
    bands = fine_bands(setup.ground, [channel.small_space for channel in setup.channels], spin_orbit)
    own, fine = zip(*(_models(*pair, kernel, top, eta) for pair in bands), strict=True)
    if (reach := min(one.choice.top - one.choice.taper / 2 + opening for one in own) * HARTREE) < emax:
        warn(f"the model's bands end near {reach:.1f} eV: above that the spectrum is not refined, but broadened")
    region = min((_fine_region(one, refine, eta / HARTREE, may_widen=widen) for one in fine), key=len)
    on_own = [one.on(Region(model.basis.mesh.size)) for one in own]
    on_fine = [one.on(replace(region, is_half=True)) for one in fine]
    if model.takes_quick_way:  # The matching takes out again what this changes on both meshes alike.
        ceiling = top + opening - _BEYOND / 2
        on_own = [one.under(ceiling) for one in on_own]
        on_fine = [one.under(ceiling) for one in on_fine]
    finer = [Pairs(one.bands, one.choice, Region(_scaled(model, max(region.size) + 1), is_half=True)) for one in fine]
    transitions = [
        [
            Transitions.of(pairs, symmetry.directions_dv, eta / HARTREE)
            for pairs in ([one.pairs for one in on_fine], finer)
        ]
        for symmetry, _ in coarse.parts
    ]
    if widen:
        eta = _resolved_broadening(omega, eta, transitions, fine[0].opening)
    z_w = (omega + 1j * eta) / HARTREE
    matched_w = (omega + 1j * max(eta, matched_eta)) / HARTREE
    # Matching magnifies what the recursion has left: twice in a sheet, and a little with spinors.
    tolerance = TOLERANCE / (4 if is_sheet else 1.5 if isinstance(fine[0].bands, KPSpinors) else 1)
    blocks = []
    for (symmetry, real), on_two_meshes in zip(coarse.parts, transitions, strict=True):
        own_poles = model_poles(on_own, symmetry.directions_dv, matched_w)
        fine_poles = model_poles(on_fine, symmetry.directions_dv, z_w, tolerance)
        unit = np.abs(block_of(real, matched_w)[0]).max()
        matched = Matched(cast(Sequence[PoleSum], real), own_poles, fine_poles, unit, 1.3 * (top + opening))
        blocks.append(RefinedBlock(symmetry, matched.fitted(matched_w), *on_two_meshes))
    return Refinement(
        tuple(blocks), region.size, omega, eta, fine[0].opening, coarse.f_sum, coarse.exchange, matched_eta
    )


def _models(own: KPBands, infinite: KPBands, kernel: Kernel, top: float, eta: float) -> tuple[ModelBSE, ModelBSE]:
    """Return one spin channel's model BSE with its transitions up to `top`: for its own mesh, and for the fine one."""
    choice = BandChoice.up_to(own, top, _TAPER, own.occupied + _SPARE_BANDS)
    if isinstance(infinite, KPSpinors):
        return ModelBSE.of(own, kernel, choice), _spinor_model(infinite, kernel, choice, eta)
    return ModelBSE.of(own, kernel, choice), ModelBSE.of(infinite, kernel, choice)


def _spinor_model(spinors: KPSpinors, kernel: Kernel, choice: BandChoice, eta: float) -> ModelBSE:
    """Return the model of the spinors, or that of their scalar bands if a broadening hides the difference.

    The coupling splits a transition and keeps its centre. A spread σ lowers a Lorentzian's peak by (σ/η)².
    """
    spinors.gaps(band_gaps(spinors.scalar))  # refuses a gap that closes or inverts
    if spinors.spread(choice.valence, choice.conduction) < math.sqrt(_HIDDEN) * eta:
        return ModelBSE.of(spinors.scalar, kernel, choice)
    return ModelBSE.of(spinors, kernel, choice.of_spinors(spinors.scalar.level_shift))


def _resolved_broadening(omega: np.ndarray, eta: float, transitions: list[list[Transitions]], opening: float) -> float:
    """Return the least broadening in eV, from this one on, at which the mesh does not shape the peaks."""
    for _ in range(_WIDENINGS - 1):
        z_w = (omega + 1j * eta) / HARTREE - opening
        if all(sampling_error(fine, finer, z_w) < SHAPED for fine, finer in transitions):
            break
        eta = round(_WIDER * eta, 2)
    return eta


def _fine_region(pairs: ModelBSE, refine: bool | int, eta: float, *, may_widen: bool) -> Region:
    """Return the fine mesh, or refuse one that does not fit in memory.

    By default the bands change by a few broadenings from one point to the next, if that is affordable. Spinors
    cost four times as much, and get a coarser mesh only if the broadening may grow to suit it.
    """
    model = pairs.bands.ground.model
    choice = pairs.choice
    room = pairs.bands.room
    mesh = model.basis.mesh

    def needed(region: Region) -> float:
        """Return the bytes of the operator, the Lanczos vectors, and the pairs of the mesh that judges sampling."""
        plain = room.pairs(region, choice.valence, choice.conduction)
        of_channel = 2 * plain + (room.operator(region, *choice.counts) if pairs.attracts else plain)
        return model.sizes.channels * of_channel

    if refine is True:
        wanted = max(mesh.size) * _PERIOD / eta / mesh.shortest_period(model.structure)
        regions = default_regions(model, len(choice.samples) * (choice.spins if may_widen else 1))
        best = next((one for one in regions if max(one.size) > 0.9 * wanted), regions[-1])
        fitting = [one for one in regions[: regions.index(best) + 1] if room.fits(needed(one))]
        region = fitting[-1] if fitting else regions[0]
        if fitting and region is not best:
            warn(f"there is no memory for the spectrum on the {KMesh(best.size)} mesh: raise --max-memory")
    else:
        region = Region(_scaled(model, refine))
    room.require(needed(region), f"the spectrum on the {KMesh(region.size)} mesh", "ask for a coarser one (--refine)")
    return region


def default_regions(model: Model, samples: int) -> list[Region]:
    """Return the finer meshes that are affordable with so many samples of the cell, or else the first."""
    mesh = model.basis.mesh
    lengths = CODELETS | _SHEET_SIDES if model.structure.open_axes else CODELETS
    sides = [side for side in sorted(lengths) if side >= 1.5 * max(mesh.size)] or [2 * max(mesh.size)]
    regions = [Region(_scaled(model, side)) for side in sides]
    return [one for one in regions if math.prod(one.size) * samples**2 < _AFFORDABLE] or regions[:1]


def _scaled(model: Model, side: int) -> tuple[int, ...]:
    """Return the smallest mesh of the model's proportions, and so symmetry, whose longest side is at least `side`."""
    size_c = np.array(model.basis.mesh.size)
    unit_c = size_c // math.gcd(*size_c[list(model.structure.pbc)])
    return tuple(np.where(model.structure.pbc, unit_c * -(-side // unit_c.max()), 1).tolist())
