"""Numerical methods that see only callables and arrays."""
