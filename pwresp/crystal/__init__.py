"""A checked structure, its symmetry and its k-mesh."""
