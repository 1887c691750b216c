"""Series of calculations: nearby structures, convergence in one setting, and the comparison with Gaussian bases."""
