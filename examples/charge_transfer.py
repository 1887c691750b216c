"""A charge-transfer excitation goes as −1/R in Hartree-Fock and LC-BLYP, and not in LDA.

An electron moves from a donor to an acceptor at a distance R, and is attracted by the hole that it leaves.
Only exchange at long range carries that attraction: the orbitals do not overlap, so a local kernel gives nothing.

The pair is two stretched H2 molecules. Stretching binds the empty σ* orbital even in Hartree-Fock, and that
brings the charge transfer down among the lowest roots.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from ase import Atoms
from ase.units import Bohr, Hartree
from common import options

import pwresp

FUNCTIONALS = {"HF": "Hartree-Fock", "LC-BLYP": "LC-BLYP", "LDA": "LDA"}
DONOR, ACCEPTOR = 2.2, 2.7  # bond lengths in Å. The shorter bond has the lower occupied level, the longer the lower σ*.
ROOTS = 6  # σ → σ* on each molecule and from each to the other, and two to spare for diffuse states


def pair(distance, box):
    """The molecules are crossed, and lie apart along z."""
    donor = [(-DONOR / 2, 0, 0), (DONOR / 2, 0, 0)]
    acceptor = [(0, -ACCEPTOR / 2, distance), (0, ACCEPTOR / 2, distance)]
    atoms = Atoms("H4", positions=donor + acceptor, cell=box)
    atoms.center()
    return atoms


def is_charge_transfer(state, volume):
    """The hole is on the donor, and the electron is elsewhere, so that their product nearly vanishes.

    That product is the transition density. Its absolute value integrates to 0.3 to 1 for a local excitation.
    """
    overlap = np.abs(state.transition_density()[0]).mean() * volume
    return state.band_weights[0] > 0.9 and overlap < 0.1


def transfer_energy(xc, distance, box, **settings):
    atoms = pair(distance, box)
    ground = pwresp.ground_state(pwresp.prepare(atoms, xc=xc, **settings))
    for state in pwresp.Response(ground).excitations(ROOTS).states:
        if is_charge_transfer(state, atoms.get_volume() / Bohr**3):
            return state.energy
    raise SystemExit(f"{xc} at {distance} Å: none of the lowest {ROOTS} roots is the charge transfer; raise ROOTS")


def main():
    args = options(__doc__).parse_args()
    distances, width, ecut = ((6.5, 8.0), 7.0, 60) if args.small else ((7.0, 8.0, 9.5, 12.0), 8.0, 110)
    # The Coulomb interaction is cut off at half the box, which must reach from the hole to all of the electron.
    box = (width, width, 2 * max(distances) + 6)
    # The low cutoff and the thin box move the energies alike at every distance, so the slope can bear them.
    warnings.filterwarnings("ignore", "the cutoff of|a box of", pwresp.PwrespWarning)
    inverse, smooth = Bohr / np.array(distances), np.linspace(distances[0] - 0.5, distances[-1] + 0.5)

    figure, axes = plt.subplots(layout="constrained")
    for xc, name in FUNCTIONALS.items():
        energies = np.array([transfer_energy(xc, R, box, ecut=ecut, threads=args.threads) for R in distances])
        slope, limit = np.polyfit(inverse, energies / Hartree, 1)
        print(f"{name}: slope {slope:.3f} Hartree·bohr, limit {limit * Hartree:.3f} eV")
        print("  " + ", ".join(f"{e:.3f} eV at {R} Å" for e, R in zip(energies, distances, strict=True)), flush=True)
        axes.plot(distances, energies, "o", label=f"{name}: slope {slope:z.2f} against 1/R")
        (guide,) = axes.plot(smooth, energies[-1] + (inverse[-1] - Bohr / smooth) * Hartree, "--", color="0.5", lw=1)
    guide.set_label("−1/R through the last point")
    axes.set(xlabel="Distance R (Å)", ylabel="Excitation energy (eV)")
    axes.set_title("Charge transfer between two stretched H₂")
    axes.legend(loc="center right")
    figure.savefig(args.plot)


if __name__ == "__main__":
    main()
