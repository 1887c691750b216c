import numpy as np
import pytest


@pytest.fixture(scope="module")
def pair():
    """Positive P and M that are near a diagonal, and that diagonal."""
    random, diagonal = np.random.default_rng(0), np.linspace(1, 12, 120)
    noise = random.normal(0, 0.015, (2, 120, 120))
    return *(np.diag(diagonal) + part + part.T for part in noise), diagonal
