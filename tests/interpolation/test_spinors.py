"""The k·p bands, the model exciton and the refined spectrum with spin-orbit coupling."""

import copy
import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from ase.build import bulk

from pwresp import InputError, NoAnswerError, Response
from pwresp.cli import main
from pwresp.ground.spinor_bands import spinor_bands
from pwresp.interpolation.band_gaps import band_gaps
from pwresp.interpolation.direct_term import DirectTerm
from pwresp.interpolation.exciton import Exciton, ModelBSE
from pwresp.interpolation.fine_structure import FineStructure, past_triplets
from pwresp.interpolation.infinite_mesh import infinite_mesh_gap
from pwresp.interpolation.kp_bands import KPBands
from pwresp.interpolation.kp_spinors import KPSpinors
from pwresp.interpolation.masses import effective_masses
from pwresp.interpolation.pairs import BandChoice, Pairs
from pwresp.interpolation.pole_limits import PoleLimits
from pwresp.interpolation.regions import Region
from pwresp.interpolation.spectrum import model_poles
from pwresp.interpolation.spinor_limits import SpinorLimits
from pwresp.response.gap import by_eigenvalue, optical_gap
from pwresp.response.sternheimer.directions import field_symmetries
from pwresp.response.sternheimer.kernels import Kernel, density_kernel
from pwresp.response.sternheimer.setup import ResponseSetup
from pwresp.units import HARTREE


@pytest.fixture(scope="module")
def solved(ground_of):
    """The scalar bands of a hybrid with their couplings, and its poles."""
    ground = ground_of(bulk("AlAs", "zincblende", a=5.66), "PBE0", pseudo="oncv", ecut=100, kpts=3, exchange="fast")
    setup = ResponseSetup(ground, least_bands=6)
    return KPBands(ground, setup.empty[0], spin_orbit=True), optical_gap(setup, Kernel(), by_eigenvalue, exchange=True)


@pytest.fixture(scope="module")
def models(solved):
    """strength of the coupling → the model BSE of the spinors; None gives the scalar one."""
    scalar, _ = solved
    choice = BandChoice.up_to(scalar, 6 / HARTREE, 1 / HARTREE, 8)

    def model(strength):
        if strength is None:
            return ModelBSE.of(scalar, Kernel(), choice)
        return ModelBSE.of(KPSpinors(scalar, strength), Kernel(), choice.of_spinors(scalar.level_shift))

    return model


def dense(operator):
    shape = operator.transitions_xcv.shape
    return np.array([operator(row.reshape(shape)).ravel() for row in np.eye(np.prod(shape), dtype=complex)]).T


def test_the_spinors_are_those_of_second_variation_in_all_plane_waves(solved):
    bands = KPSpinors(solved[0])
    k_xc = bands.ground.model.basis.points.points_kc[:3]
    n = bands.occupied
    found_xN = bands.levels(k_xc, n + 2)[:, 2:] * HARTREE
    scalar_xN = bands.scalar.corrected(bands.scalar.levels(k_xc, n // 2 + 1)).repeat(2, axis=1)[:, 2:] * HARTREE
    assert np.abs(found_xN - scalar_xN).max() > 0.15
    assert found_xN == pytest.approx(spinor_bands(bands.ground, k_xc).eigenvalues[:, 2 : n + 2], abs=0.02)


def test_kramers_pairs_split_only_where_time_reversal_moves_the_point(solved):
    at_gamma_N, at_l_N, general_N = KPSpinors(solved[0]).levels(np.array([[0, 0, 0], [0.5] * 3, [0.1, 0.3, 0.37]]), 10)
    assert at_gamma_N[::2] == pytest.approx(at_gamma_N[1::2], abs=1e-6)
    assert at_l_N[::2] == pytest.approx(at_l_N[1::2], abs=0.01 / HARTREE)  # which lies far off this mesh
    assert np.abs(general_N[::2] - general_N[1::2]).max() > 0.01 / HARTREE


def test_the_coupling_keeps_the_sum_of_oscillator_strengths(solved):
    def f_sum(bands):
        states = bands.states(bands.ground.model.basis.mesh.points_Kc, bands.occupied, 12 * bands.spins)
        eigenvalues_xn = bands.corrected(states.eigenvalues_xn)
        gaps_xcv = eigenvalues_xn[:, bands.occupied :, None] - eigenvalues_xn[:, None, : bands.occupied]
        return np.sum(gaps_xcv[:, None] * np.abs(states.dipoles_xvcn) ** 2)

    assert f_sum(KPSpinors(solved[0])) == pytest.approx(f_sum(solved[0]), rel=0.005)


def test_without_the_coupling_each_exciton_is_a_singlet_and_three_triplets(models):
    region = Region((2, 1, 1))
    singlets, triplets = (np.linalg.eigvalsh(dense(replace(models(None), contact=c).on(region))) for c in (-4, 6))
    spinors = np.linalg.eigvalsh(dense(replace(models(0.0), contact=-4, exchange_contact=10).on(region)))
    assert abs(singlets[0] - triplets[0]) > 1e-3
    assert spinors == pytest.approx(np.sort([*singlets, *triplets, *triplets, *triplets]), abs=1e-5)


def test_the_channels_sum_to_a_direct_term_that_keeps_both_spins(models):
    model = models(1.0)
    region, samples = Region((2, 2, 1)), model.choice.samples
    electrons_xsmc, holes_xsmv = orbitals = Pairs(model.bands, model.choice, region).orbitals
    attraction = DirectTerm(region, samples, model.coulomb, 2.0, orbitals, 2.0)
    X_xcv = np.random.default_rng(1).normal(size=(4, model.choice.conduction, model.choice.valence)) * (1 + 0.5j)
    wanted_xcv = np.zeros_like(X_xcv)
    for a, b, s, t in itertools.product(range(4), range(4), range(2), range(2)):
        W_mm = samples.interaction(model.coulomb, 2.0, (region.k_xc[a] - region.k_xc[b])[None])[0, samples.distance_mm]
        W_mm = W_mm / (4 * model.coulomb.structure.volume) + attraction.madelung * (a == b)
        pairs_mm = W_mm * (electrons_xsmc[b, s] @ X_xcv[b] @ holes_xsmv[b, t].conj().T)
        wanted_xcv[a] += electrons_xsmc[a, s].conj().T @ pairs_mm @ holes_xsmv[a, t]
    assert attraction(X_xcv) == pytest.approx(wanted_xcv, abs=1e-5)


def test_symmetry_turns_the_spin_with_the_orbital(models):
    """Were it not turned, the dipoles of unfolded points would lack the field's symmetry."""
    model = models(1.0)
    pairs = Pairs(model.bands, model.choice, Region((3, 3, 3)))
    (symmetry,) = field_symmetries(model.bands.ground.model.basis)
    project, (along_v, across_v, _) = pairs.projector(symmetry.characters), symmetry.equivalents[0]
    d_xcv = pairs.dipoles(along_v)
    assert np.linalg.norm(project(d_xcv) - d_xcv) < 0.03 * np.linalg.norm(d_xcv)
    assert np.linalg.norm(project(pairs.dipoles(across_v))) < 0.03 * np.linalg.norm(d_xcv)


def test_half_of_the_mesh_gives_the_spectrum_of_all_and_no_coupling_the_scalar_one(models):
    def alpha(strength, is_half):
        z_w = np.array([0.0, 0.13, 0.16, 0.2]) + 0.01j
        operator = models(strength).on(Region((3, 3, 3), is_half=is_half))
        return model_poles([operator], np.eye(3)[:1], z_w)[0].resolvent(z_w**2)[:, 0]

    assert alpha(1.0, True) == pytest.approx(alpha(1.0, False), rel=0.005)
    assert alpha(0.0, True) == pytest.approx(alpha(None, True), rel=0.005)
    assert alpha(1.0, True) != pytest.approx(alpha(None, True), rel=0.02)


def test_exchange_in_the_pole_is_its_slope_on_the_way_to_the_triplet_s_kernel(solved, monkeypatch):
    ground, gap = solved[0].ground, solved[1]
    singlet, triplet = (density_kernel(ground, "full", is_triplet) for is_triplet in (False, True))
    monkeypatch.setattr(
        "pwresp.response.sternheimer.setup.density_kernel",
        lambda *_: lambda n_g: 0.9 * singlet(n_g) + 0.1 * triplet(n_g),
    )
    moved = optical_gap(ResponseSetup(ground, least_bands=6), Kernel(), by_eigenvalue)
    assert gap.poles[0].exchange == pytest.approx((gap.energy - moved.energy) / 0.1, rel=0.1)


def test_a_triplet_that_borrows_a_little_light_is_passed_over(models):
    model = models(1.0)
    operator = model.on(Region((3, 3, 3)))
    scalar = Exciton(operator.pairs.region, 0.15, 0.3, 0.16, 0.16, 0.01, np.eye(27)[0], 0.0, None)
    triplet, singlet = replace(scalar, energy=0.148, strength=0.01), replace(scalar, strength=0.19)

    def lowest(*_, dark=0.0):
        return next(state for state in (triplet, singlet) if state.kane > dark)

    def picked(beside, edge_kane):
        return past_triplets(lowest, model, (beside,), edge_kane)(operator, None)

    assert picked(scalar, scalar.kane) is singlet
    assert picked(scalar, scalar.kane / 5) is triplet  # the edge itself is that weak
    assert picked(replace(scalar, weights_x=np.eye(27)[1]), scalar.kane) is triplet  # it lies in another valley


def test_a_coupling_that_inverts_the_gap_gives_no_answer(solved):
    """The scalar gap is narrowed to 30 meV, by which the coupling raises the valence top three times over."""
    narrow = copy.copy(solved[0])
    n = narrow.occupied
    narrow.level_shift = 0.0
    shift = np.diff(narrow.levels(np.zeros((1, 3)), n + 1)[0, -2:])[0] - 0.03 / HARTREE
    shifts_kn = [np.where(np.arange(len(zeros_n)) < n, shift, 0.0) for zeros_n in narrow.shifts_kn]
    narrow.kp_models = [one.shifted(k, shifts_kn) for k, one in enumerate(narrow.kp_models)]
    with pytest.raises(NoAnswerError, match="inverts the gap"):
        KPSpinors(narrow).gaps(replace(band_gaps(solved[0]), direct_kpoint=(0, 0, 0)))


@pytest.mark.guard
@pytest.mark.may_warn("tells the optical gap")
def test_the_limit_has_the_split_off_exciton_and_without_the_coupling_is_the_scalar_one(solved):
    own, gap = solved
    infinite = own.on_infinite_mesh()
    all_bands = infinite, KPSpinors(infinite, 0.0), KPSpinors(infinite)
    scalar, zero, found = (infinite_mesh_gap([(own, bands)], Kernel(), gap)[0] for bands in all_bands)
    assert (zero.band_gap, zero.energy) == pytest.approx((scalar.band_gap, scalar.energy), abs=1e-3)
    assert zero.spin_orbit.split_off == () and zero.spin_orbit.dark_splitting > 0

    effects = found.spin_orbit
    assert 0.22 < effects.valence_splitting < 0.34  # 0.28 eV is measured: Vurgaftman et al. (2001)
    assert effects.gap_change == pytest.approx(-effects.valence_splitting / 3, abs=0.015)
    assert found.energy - scalar.energy == pytest.approx(effects.gap_change, abs=0.03)
    (split_off,) = effects.split_off
    assert split_off.energy - found.energy == pytest.approx(effects.valence_splitting, abs=0.03)
    assert 0 < found.energy - found.lowest_exciton == pytest.approx(effects.dark_splitting) != 0
    assert found.error.parts["spin-orbit coupling"] > 0.005

    masses = [effective_masses(bands, np.zeros(3), np.zeros(3)) for bands in all_bands]
    assert [one.hole.degeneracy for one in masses] == [3, 3, 2]
    assert masses[1].hole.principal == pytest.approx(masses[0].hole.principal, rel=1e-3)
    assert masses[1].electron.principal == pytest.approx(masses[0].electron.principal, rel=1e-3)


@pytest.mark.guard
def test_a_dark_state_far_under_the_exchange_energy_is_wholly_in_doubt(solved, monkeypatch):
    own, gap = solved
    limits = SpinorLimits(own, KPSpinors(own.on_infinite_mesh()), Kernel(), gap.exchange)
    exciton = limits.followed_exciton(gap.poles[0], limits.lowest_edge(gap.poles[0]))
    bright = exciton.limit.steps[0][-1]
    tight = replace(bright, energy=bright.energy - 0.5 / HARTREE)
    monkeypatch.setattr("pwresp.interpolation.fine_structure.lowest_of_all", lambda _: tight)
    splitting, error = FineStructure(exciton).dark_splitting()
    assert splitting == pytest.approx(0.5) and 0.45 < error < 0.5


@pytest.mark.guard
def test_an_exciton_that_tightens_on_finer_meshes_gives_the_triplets_no_stronger_contact(solved, monkeypatch):
    own, gap = solved
    limits = SpinorLimits(own, KPSpinors(own.on_infinite_mesh()), Kernel(), gap.exchange)
    pole = gap.poles[0]
    edge = limits.lowest_edge(pole)
    scalar = limits.followed_exciton(pole, edge).origin

    def tightened(factor):
        limit = replace(scalar.limit, strength=factor * scalar.limit.strength)
        origin = replace(scalar, limit=limit, exchange=factor * scalar.exchange)
        monkeypatch.setattr(PoleLimits, "followed_exciton", lambda *_: origin)
        return limits.followed_exciton(pole, edge)

    tight, tighter = tightened(30), tightened(60)
    assert tighter.model.exchange_contact == pytest.approx(tight.model.exchange_contact, rel=1e-3)
    assert tighter.limit.energy == pytest.approx(tight.limit.energy, abs=1e-5)
    assert tighter.error > tight.error
    assert FineStructure(tighter).dark_splitting()[0] == pytest.approx(
        2 * FineStructure(tight).dark_splitting()[0], rel=0.01
    )


def test_the_coupling_is_refused_where_the_bands_are_not_interpolated_or_the_potentials_lack_it(ground_of, capsys):
    response = Response(ground_of("silicon"))
    with pytest.raises(InputError, match="spin_orbit=True needs infinite_mesh=True"):
        response.optical_gap(spin_orbit=True)
    with pytest.raises(InputError, match="needs refine"):
        response.spectrum(spin_orbit=True)
    for words, reason in [
        (["gap", "--infinite-mesh"], "use --pseudo oncv"),
        (["spectrum", "--refine", "--kpts", "4"], "use --pseudo oncv"),
        (["optics", "--pseudo", "gth", "--xc", "PBE"], "use --pseudo oncv"),
        (["excitations"], "`pwresp excitations` cannot include spin-orbit coupling"),
    ]:
        assert main([words[0], "Si", *words[1:], "--spin-orbit", "--json"]) == 2
        assert reason in json.loads(capsys.readouterr().out)["error"]


@pytest.mark.guard
def test_the_commands_give_the_limit_and_the_spectrum_of_spinors(tmp_path, capsys):
    def run(*words):
        assert main([*words, "--json", "--quiet", "--threads", "1"]) == 0
        return json.loads(capsys.readouterr().out)

    bulk("AlSb", "zincblende", a=6.13).write(structure := str(tmp_path / "AlSb.xyz"))
    state = str(tmp_path / "state.h5")
    settings = ["--pseudo", "oncv", "--ecut", "250", "--kpts", "3", "--save", state]
    limit = run("gap", structure, *settings, "--infinite-mesh", "--spin-orbit")["infinite_mesh"]
    assert 0.6 < limit["spin_orbit"]["valence_splitting_eV"] < 0.72  # 0.676 eV is measured: Vurgaftman et al. (2001)
    words = ["spectrum", state, "--emax", "4", "--eta", "0.3", "--refine", "6"]
    scalar_w, found_w = (np.array(run(*words, *more)["epsilon_imag"])[:, 0, 0] for more in ([], ["--spin-orbit"]))
    assert found_w.sum() == pytest.approx(scalar_w.sum(), rel=0.03) and np.abs(found_w - scalar_w).max() > 1
