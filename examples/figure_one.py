"""Fig. 1 of Bernasconi et al., Phys. Rev. B 83, 195325 (2011): α(ω) of silicon in LDA, B3LYP5 and Hartree-Fock.

Each pole is found twice: as an eigenvalue, and by the paper's fit (its Eq. 29) to the last points before it.
"""

import matplotlib.pyplot as plt
import numpy as np
from common import options
from scipy.interpolate import PchipInterpolator

import pwresp

FUNCTIONALS = {"LDA": "LDA", "B3LYP5": "B3LYP5", "HF": "Hartree-Fock"}
EXPERIMENT = 3.5  # eV, from the paper's Table I


def calculate(xc, **settings):
    """The lowest bright pole, and the mean α at frequencies that close in on it."""
    response = pwresp.Response(pwresp.ground_state(pwresp.prepare(pwresp.read_atoms("Si"), xc=xc, **settings)))
    pole = response.optical_gap().energy
    omega = np.concatenate([np.linspace(0, pole - 0.4, 9), pole - np.geomspace(0.2, 0.003, 7)])
    return pole, omega, response.polarizability(omega).mean.real


def fitted_pole(omega, alpha):
    """Eq. 29 is a straight line in 1/α, which crosses zero at the pole."""
    slope, intercept = np.polyfit(omega, 1 / alpha, 1)
    return -intercept / slope


def main():
    args = options(__doc__).parse_args()
    kpts, ecut = (2, 100) if args.small else (8, None)

    figure, axes = plt.subplots(figsize=(7.2, 4.4), layout="constrained")
    static = []
    for (xc, name), marker in zip(FUNCTIONALS.items(), "soD", strict=True):
        pole, omega, alpha = calculate(xc, kpts=kpts, ecut=ecut, threads=args.threads)
        fit = fitted_pole(omega[-3:], alpha[-3:])
        print(f"{name}: pole {pole:.3f} eV, fit {fit:.3f} eV, α(0) {alpha[0]:.1f} bohr³", flush=True)
        (line,) = axes.plot(omega, alpha, marker, markersize=4, label=f"{name}: pole at {pole:.2f} eV")
        between = np.linspace(0, omega[-1], 500)
        axes.plot(between, 1 / PchipInterpolator(omega, 1 / alpha)(between), color=line.get_color())  # 1/α is smooth
        axes.axvline(pole, color=line.get_color(), linestyle=":")
        static.append(alpha[0])
    axes.axvline(EXPERIMENT, color="black", linestyle="--", linewidth=1, label=f"Experiment: {EXPERIMENT} eV")
    axes.set(xlabel="Photon energy ω (eV)", ylabel="Mean polarizability α(ω) (bohr³ per cell)")
    axes.set(xlim=(0, None), ylim=(0, 7 * max(static)), title=f"The optical gap of silicon, on {kpts}³ k-points")
    axes.legend(loc="upper left")
    figure.savefig(args.plot, dpi=110)


if __name__ == "__main__":
    main()
