import pytest
from ase.build import bulk

from pwresp.studies.optics.cutoff import cutoff_error


@pytest.mark.guard
def test_the_error_of_a_lowered_cutoff_counts_the_change_of_the_density(ground_of):
    """Cadmium's d shell screens the levels at the gap. At a fixed density only 0.4 of this error is found."""
    low, converged = (
        ground_of(bulk("CdTe", "zincblende", a=6.48), "PBE", pseudo="oncv", kpts=3, ecut=ecut, tolerance=1e-4)
        for ecut in (460, 1100)
    )
    true_error = abs(low.direct_gap - converged.direct_gap)
    assert true_error > 0.1
    assert cutoff_error(low, [(0.0, 0.0, 0.0)]) == pytest.approx(true_error, rel=0.3)
