"""The terms of the Hamiltonian other than exact exchange: energy, potential, kernel and force of each."""
