import numpy as np
import pytest

from pwresp.basis.waves import orthogonalised
from pwresp.crystal.kmesh import KMesh
from pwresp.ground.density_loop import DensityLoop
from pwresp.ground.prepare import on_mesh
from pwresp.interpolation.other_mesh import with_rough_bands
from pwresp.interpolation.shirley import ShirleyBands


@pytest.mark.parametrize("mesh", [KMesh((3, 3, 3)), KMesh((2, 2, 2), (0.5, 0.5, 0.5)), KMesh((1, 1, 1))], ids=str)
def test_the_interpolated_orbitals_are_nearly_the_true_ones(ground_of, mesh):
    model = on_mesh(ground_of("silicon").model, mesh)
    rough = with_rough_bands(model, [ShirleyBands(ground_of("silicon"))])
    true = DensityLoop(model, lambda _: None).diagonalized(rough, model.terms, 1e-4, 1e-2)
    for rough_nG, true_nG in zip(rough.occupied_knG, true.occupied_knG, strict=True):
        assert np.linalg.norm(orthogonalised(rough_nG, true_nG), axis=1).max() < 0.25
