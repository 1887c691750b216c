import numpy as np
import pytest

from pwresp.crystal.kmesh import KMesh


def test_points_are_numbered_modulo_the_lattice():
    mesh = KMesh((3, 4, 2), (0.5, 0.0, 0.25))
    assert mesh.number(mesh.points_Kc + [2, -1, 5]).tolist() == list(range(24))
    assert np.abs(mesh.points_Kc).max() <= 0.5
    assert [KMesh((1, 1, 1)).is_gamma, KMesh((1, 1, 1), (0.5, 0, 0)).is_gamma, mesh.is_gamma] == [True, False, False]


@pytest.mark.parametrize(
    ("name", "options", "rotations", "irreducible"),
    [
        ("silicon", {"kpts": 4}, 48, 8),
        ("silicon", {"kpts": 8}, 48, 29),
        ("silicon", {"kpts": 4, "shift": True}, 12, 10),
        ("zincblende", {"kpts": 4}, 24, 8),
        ("wurtzite", {"kpts": (3, 3, 2)}, 12, 6),
        ("wurtzite", {"kpts": (2, 2, 2), "shift": True}, 4, 2),
        ("triclinic", {"kpts": 3}, 1, 14),
        ("triclinic", {"kpts": 3, "shift": (0.2, 0, 0)}, 1, 27),
    ],
)
def test_reduction_covers_the_mesh(model_of, name, options, rotations, irreducible):
    basis = model_of(name, **options).basis
    points, mesh, symmetry = basis.points, basis.mesh, basis.symmetry
    assert (len(symmetry.spatial(points.group)), len(points)) == (rotations, irreducible)
    images_Kc = np.einsum("Kc,Kcd->Kd", points.points_kc[points.parent_K], symmetry.reciprocal_scc[points.operation_K])
    assert np.exp(2j * np.pi * images_Kc) == pytest.approx(np.exp(2j * np.pi * mesh.points_Kc))
    for k, weight in enumerate(points.weights_k):
        assert weight * len(mesh) * len(points.little_group(k)) == pytest.approx(len(points.group))
        assert points.partners(k)[1].sum() == len(mesh)
