import numpy as np
import pytest

from pwresp.solvers.mixing import PulayMixer

SLOPES = np.array([-3.0, -3.0, -1.5, 0.5, 0.9])  # plain iteration diverges


def iterate(mixer, x, target, steps):
    for _ in range(steps):
        x = mixer.next_input(x, (SLOPES - 1) * (x - target))
    return x


@pytest.mark.parametrize(("history", "steps"), [(8, 12), (3, 80)])
def test_fixed_point_of_a_linear_map(history, steps):
    target = np.arange(5) + 1j
    mixer = PulayMixer(metric=np.arange(1.0, 6), step=0.4, history=history)
    assert iterate(mixer, np.zeros(5), target, steps) == pytest.approx(target, abs=1e-6)


def test_learnt_slopes_serve_a_moved_target():
    mixer = PulayMixer(step=0.4)
    x = iterate(mixer, np.zeros(5), np.ones(5), 6)
    mixer.move_target()
    assert iterate(mixer, x, np.full(5, 2), 1) == pytest.approx(2, abs=0.01)


def test_a_fixed_point_stays_put():
    assert iterate(PulayMixer(), np.ones(5), np.ones(5), 3) == pytest.approx(1)
