"""Series of calculations: convergence in one setting, and the comparison with Gaussian bases."""
