"""Lesson 4: in solid argon a local kernel binds no exciton, while a 1/q² kernel or exact exchange does.

The binding energy is the direct gap less the lowest bright pole. A finite mesh fakes some binding, so each
kernel is followed as the mesh grows: only what survives belongs to the crystal.
"""

import matplotlib.pyplot as plt
from ase.build import bulk
from common import options

import pwresp

ARGON = bulk("Ar", a=5.26)
KERNELS = {  # by ground state
    "LDA": {
        "LDA": {"kernel": "full"},
        "−5/q²": {"kernel": "lrc", "lrc_alpha": 5.0},
        "−14/q²": {"kernel": "lrc", "lrc_alpha": 14.0},
    },
    "HF": {"Hartree-Fock": {"kernel": "full"}},
}

args = options(__doc__).parse_args()
meshes, ecut = ((2, 3), 150) if args.small else ((3, 4, 6), None)

bindings, shifts = {}, {}
print(f"{'Kernel':<14}{'Mesh':>5}{'Direct gap':>12}{'Pole':>12}{'Binding':>12}{'Mesh shift':>12}   (eV)")
for xc, kernels in KERNELS.items():
    for n in meshes:
        ground = pwresp.ground_state(pwresp.prepare(ARGON, xc=xc, kpts=n, ecut=ecut, threads=args.threads))
        shifts.setdefault(xc, []).append(ground.mesh_shift)
        for name, kernel in kernels.items():
            pole = pwresp.Response(ground, **kernel).optical_gap().energy
            binding = ground.direct_gap - pole
            bindings.setdefault(name, []).append(binding)
            cells = "".join(f"{value:12.3f}" for value in (ground.direct_gap, pole, binding, ground.mesh_shift))
            print(f"{name:<14}{n:>5}{cells}", flush=True)

inverse = [1 / n for n in meshes]
figure, axes = plt.subplots(layout="constrained")
for name, values in bindings.items():
    (line,) = axes.plot(inverse, values, "o-", label=name)
axes.plot([0, *inverse[::-1]], [0, *shifts["HF"][::-1]], ":", color=line.get_color(), label="its mesh shift alone")
axes.axhline(0, color="0.6", linewidth=0.8)
axes.set_xticks([0, *inverse], ["∞", *(f"{n}³" for n in meshes)])
axes.set(xlabel="k-mesh N³, on a scale of 1/N", ylabel="Direct gap − lowest bright pole (eV)")
axes.set_title("Exciton binding in solid argon")
axes.legend(loc="upper left")
figure.savefig(args.plot)
