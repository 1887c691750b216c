"""What PBE tells of a crystal's screening: the range parameter μ, and an ε that is final for a single-shot hybrid."""

import logging
import math
from dataclasses import replace

import numpy as np

from pwresp.crystal.kmesh import KMesh
from pwresp.crystal.meshes import growing_sizes
from pwresp.errors import NoAnswerError, NoGapError, warn
from pwresp.ground.density_loop import DensityLoop
from pwresp.ground.model import Model
from pwresp.ground.prepare import on_mesh, rescreened
from pwresp.ground.scf import first_guess, with_density
from pwresp.ground.screening import Screening, as_slab, recipe_of
from pwresp.ground.state import GroundState
from pwresp.hamiltonian.exchange.interface import ExchangeReport
from pwresp.interpolation.edges import with_zone_edges
from pwresp.interpolation.other_mesh import with_rough_bands
from pwresp.interpolation.sampling import Sampling
from pwresp.response.local_fields import inverse_dielectric
from pwresp.runtime import parallel
from pwresp.studies.dielectric_hybrid.measurement import (
    Measurement,
    coarse_mesh,
    measured,
    sheet_polarizability,
    static_response,
)
from pwresp.studies.kohn_sham import self_consistent
from pwresp.xc import get_functional

log = logging.getLogger(__name__)

NARROW_GAP = 0.3
"""In eV. PBE's ε diverges as its gap closes, and under this no affordable mesh converges it."""

_LEAST_SHEET_GAP = 0.1  # eV: a narrower one may be none at all
_FINE_TOLERANCE = 1e-4  # of the solvers, for DD-RSH-CAM, whose released numbers rest on it
_TOLERANCE = 1e-3  # and for the others: ε and μ are then good to 0.1 %
_FIT_ATOMS = 8  # in the supercell of the mesh for μ. In Si, MgO and GaAs a finer one changes it by under 0.5 %
_SHARE_ERROR = 0.005  # of 1/ε. All of long-range exchange opens a gap by some 10 eV, so this is 0.05 eV
_MESH_AIM = 0.1  # the error of α on the finer mesh, of which the correction leaves a seventh
_DEAREST = 8  # its points, in units of the coarse mesh's
_START_RESIDUAL = 0.01  # Hartree: of the bands from which a hybrid starts. Exact exchange changes them by more
_EMPTY_RESIDUAL = 0.03  # Hartree: the empty bands only precondition


def pbe_model(model: Model, tolerance: float = _TOLERANCE) -> Model:
    """Return PBE on the coarse mesh, with the model's own potentials."""
    settings = replace(
        model.settings,
        xc="PBE",
        exchange_fraction=None,
        range_parameter=None,
        dielectric_constant=None,
        sheet_thickness=None,
        surroundings=None,
        tolerance=tolerance,
    )
    semilocal = replace(model, settings=settings, functional=get_functional("PBE"), screening=None)
    return on_mesh(semilocal, coarse_mesh(model))


def with_fitted_range(model: Model) -> GroundState:
    """Fit μ to PBE's RPA screening on the coarse mesh. Return a state of the model with it, and with PBE's density."""
    assert model.screening is not None
    log.info("fitting the range parameter to the RPA screening of PBE")
    try:
        pbe = self_consistent(pbe_model(model, _FINE_TOLERANCE), None)
    except NoAnswerError as error:
        raise type(error)(f"μ is fitted to PBE's screening, and cannot be: give --range-parameter. {error}") from None
    with parallel.threads(model.settings.threads):
        local_fields = parallel.agreed(inverse_dielectric(pbe))
    screening = replace(model.screening, local_fields=local_fields, is_settled=not model.screening.finds_epsilon)
    return GroundState.from_density(rescreened(model, screening), pbe.density_sg)


def with_pbe_screening(model: Model) -> GroundState:
    """Find PBE's gap, ε and μ. Return a state of the model with them, from which its SCF can start.

    A single-shot hybrid is settled by them, unless PBE's gap is narrow. For any other, ε is the first trial value.
    """
    screening = model.screening
    assert screening is not None
    log.info("the gap and the screening of PBE")
    is_sheet = screening.thickness is not None
    try:
        pbe = self_consistent(pbe_model(model), None)
    except NoGapError as error:
        if is_sheet:
            raise NoGapError(f"{model.functional.name} takes its screening from PBE, in which {error}") from None
        return _without_pbe(model, screening)
    with parallel.threads(model.settings.threads):
        sampling = Sampling(pbe)
        pbe = with_zone_edges(pbe, sampling.channels)
        screening = (_of_sheet if is_sheet else _of_crystal)(model, screening, pbe, sampling)
        model = rescreened(model, parallel.agreed(screening))
        return with_density(model, pbe) if model.seeks_epsilon else _with_pbe_bands(model, sampling)


def _of_crystal(model: Model, screening: Screening, pbe: GroundState, sampling: Sampling) -> Screening:
    """Find the ε and the μ of a crystal, as far as they are not given."""
    screening = replace(screening, pbe_gap=max(pbe.zone_gap, 0.0), is_settled=not screening.finds_epsilon)
    screening = _with_local_fields(screening, pbe, sampling)
    return _with_epsilon(model, screening, pbe, sampling) if screening.finds_epsilon else screening


def _of_sheet(model: Model, screening: Screening, pbe: GroundState, sampling: Sampling) -> Screening:
    """Find the slab that has PBE's polarizabilities, and μ. A sheet that has no gap in PBE is refused."""
    if pbe.zone_gap < _LEAST_SHEET_GAP:
        raise NoGapError(
            f"{model.functional.name} takes its screening from PBE, in which this sheet has a gap of only "
            f"{max(pbe.zone_gap, 0):.2f} eV: a metal or semimetal screens at all distances"
        )
    alpha_vv, of_alpha = sheet_polarizability(pbe, sampling)
    screening = _with_local_fields(screening, pbe, sampling)
    screening = replace(
        screening, pbe_gap=pbe.zone_gap, is_settled=True, error=of_alpha, mesh=str(pbe.model.basis.mesh)
    )
    return as_slab(model.settings, screening, alpha_vv)


def _with_epsilon(model: Model, screening: Screening, pbe: GroundState, sampling: Sampling) -> Screening:
    """Add PBE's ε. With a narrow gap it is that of the coarse mesh, which misses the peak at the band edge."""
    if pbe.zone_gap < NARROW_GAP:
        log.info("PBE's gap is too narrow for its ε to serve: the hybrid's own will")
        return replace(screening, trial=round(float(static_response(pbe).epsilon[0].real.trace()) / 3, 2))
    epsilon = _pbe_epsilon(pbe, sampling)
    recipe = recipe_of(model.settings)
    assert recipe is not None
    return replace(
        screening,
        trial=round(epsilon.found, 2),
        is_settled=recipe.is_single_shot,
        tensor=tuple(map(tuple, (np.eye(3) + epsilon.susceptibility_vv).tolist())),
        error=epsilon.error_of_epsilon,
        mesh=str(epsilon.mesh),
    )


def _pbe_epsilon(pbe: GroundState, sampling: Sampling) -> Measurement:
    """Measure PBE's ε on the coarse mesh, and again on a finer one if the share 1/ε of exchange is too uncertain."""
    coarse = measured(pbe, sampling)
    if coarse.error_of_epsilon / coarse.found < _SHARE_ERROR:
        return coarse
    mesh = sampling.converged_mesh(_MESH_AIM, most_points=_DEAREST * len(coarse.mesh))
    if mesh == coarse.mesh:
        return coarse
    finer = on_mesh(pbe.model, mesh)
    return measured(self_consistent(finer, with_rough_bands(finer, sampling.channels)), sampling)


def _with_local_fields(screening: Screening, pbe: GroundState, sampling: Sampling) -> Screening:
    """Add the screening of short waves, if μ is to be fitted to it. They need only a very coarse mesh."""
    if not screening.fits_range:
        return screening
    structure = pbe.model.structure
    size = next(size for size in growing_sizes(structure) if math.prod(size) * len(structure.symbols) >= _FIT_ATOMS)
    mesh = KMesh(size, tuple(0.5 if periodic else 0.0 for periodic in structure.pbc))
    state = _bands_on(mesh, sampling, 3 * _TOLERANCE)
    local_fields = inverse_dielectric(state if state.direct_gap > NARROW_GAP else pbe, _TOLERANCE)
    return replace(screening, local_fields=local_fields)


def _with_pbe_bands(model: Model, sampling: Sampling) -> GroundState:
    """Return an unfinished state of the hybrid, with the bands of PBE from which its first exchange is made.

    It names its method of exchange, which tells the SCF that no PBE cycles need come first.
    """
    state = _bands_on(model.basis.mesh, sampling, _START_RESIDUAL)
    channels = [replace(one, exchange=ExchangeReport(model.exchange_method)) for one in state.channels]
    return replace(state.with_channels(channels), model=model)


def _bands_on(mesh: KMesh, sampling: Sampling, residual: float) -> GroundState:
    """Return the bands of PBE's potential on another mesh."""
    model = on_mesh(replace(sampling.channels[0].ground.model, channel=None), mesh)
    state = with_rough_bands(model, sampling.channels)
    return DensityLoop(model, lambda _: None).diagonalized(state, model.terms, residual, _EMPTY_RESIDUAL, residual)


def _without_pbe(model: Model, screening: Screening) -> GroundState:
    """Go on where PBE is a metal even on the coarse mesh. The hybrid may still open a gap."""
    if screening.fits_range:
        warn(
            f"PBE has no gap here, so μ cannot be fitted, and is {model.settings.range_parameter}/bohr: "
            "see --range-parameter"
        )
    screening = replace(screening, pbe_gap=0.0, is_settled=not screening.finds_epsilon)
    return first_guess(rescreened(model, screening), None)
