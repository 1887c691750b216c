"""Lesson 3: local fields. One ground state and three kernels, for silicon and for solid argon."""

import matplotlib.pyplot as plt
import numpy as np
from ase.build import bulk
from common import options

import pwresp

CRYSTALS = {"Silicon": bulk("Si", a=5.431), "Argon": bulk("Ar", a=5.26)}
KERNELS = {"none": "independent particles", "rpa": "with Hartree", "full": "with Hartree and xc"}

args = options(__doc__).parse_args()
settings, points = ({"ecut": 150, "kpts": 2}, 2) if args.small else ({"kpts": 4}, 6)

figure, panels = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for axes, (name, atoms) in zip(panels, CRYSTALS.items(), strict=True):
    # ε converges much faster on a mesh that is shifted away from Γ.
    ground = pwresp.ground_state(pwresp.prepare(atoms, xc="LDA", shift=True, threads=args.threads, **settings))
    omega = np.linspace(0, ground.direct_gap / 2, points)
    for kernel, meaning in KERNELS.items():
        tensors = pwresp.Response(ground, kernel=kernel).polarizability(omega).epsilon
        epsilon = tensors.real.trace(axis1=1, axis2=2) / 3
        print(f"{name}, ε(0) with kernel {kernel}: {epsilon[0]:.3f}", flush=True)
        axes.plot(omega, epsilon, "o-", label=f"{kernel}: {meaning}")
    axes.set(xlabel="ω (eV)", ylabel="ε(ω)", title=f"{name} in LDA")
    axes.legend()
figure.savefig(args.plot)
