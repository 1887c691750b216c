"""Plane waves, FFT grids and the Coulomb interaction."""
