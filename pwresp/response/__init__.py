"""The linear response of a ground state to light: one operator, and the results that follow from it."""
