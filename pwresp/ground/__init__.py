"""The self-consistent ground state and what follows from it alone."""
