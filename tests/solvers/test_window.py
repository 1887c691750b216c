import numpy as np
import pytest

from pwresp.solvers.trial_vectors import TrialVectors
from pwresp.solvers.window import Window, relative


@pytest.mark.parametrize("seed", [0, 6, 48])
def test_a_window_converges_between_the_frequencies_that_it_visits(seed):
    """With the last two seeds, α is within the tolerance one broadening apart before it is so in between."""
    rng = np.random.default_rng(seed)
    poles_p = rng.uniform(1, 3, 200)
    guesses_p = poles_p + rng.normal(0, 0.2, 200)
    source_p = rng.normal(size=200)
    z_w = np.linspace(0, 2, 300) + 0.15j

    def precondition(r, omega):
        return r * np.conj(guesses_p - omega) / (np.abs(guesses_p - omega) ** 2 + 0.05)

    space = TrialVectors(lambda x: (poles_p * x, poles_p * x), lambda x: x, 200, 200)
    (found,) = Window(space, precondition, source_p[None], z_w, [[0]]).converge(0.004)
    values_w = found.resolvent(z_w**2)[:, 0]
    assert relative(values_w - found.earlier().resolvent(z_w**2)[:, 0], values_w).max() < 0.004
    assert values_w == pytest.approx(poles_p / (poles_p**2 - z_w[:, None] ** 2) @ source_p**2, rel=0.004)
