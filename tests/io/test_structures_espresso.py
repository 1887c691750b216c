"""Input files of pw.x."""

import numpy as np
import pytest

from pwresp.errors import InputError, PwrespWarning
from pwresp.io.structures import read_atoms
from pwresp.units import BOHR

CRYSTAL = "ATOMIC_POSITIONS {crystal}\n C1 0 0 0\n\n# à part\n C2 1/4 0.25 2.5d-1 0 0 1\nK_POINTS gamma\n"
VECTORS = "-2 0 2\n0 2 2\n-2 2 0\n"


@pytest.fixture
def read(tmp_path):
    def write_and_read(system, cards=CRYSTAL):
        text = f" &control\n outdir='./a!b/' /\n &System nat = 2 ntyp=2, ! a/b\n {system}\n /\n{cards}"
        (tmp_path / "scf.in").write_text(text, encoding="utf-8")
        return read_atoms(tmp_path / "scf.in")

    return write_and_read


@pytest.mark.parametrize(
    ("system", "cards"),
    [
        ("ibrav=2, A=4", CRYSTAL),
        (f"ibrav=2, celldm( 1 ) = {4 / BOHR}", "ATOMIC_POSITIONS\nC 0 0 0\nC -.25 .25 .25"),
        ("ibrav=2, a=4", f"ATOMIC_POSITIONS (bohr)\nC 0 0 0\nC {-1 / BOHR} {1 / BOHR} {1 / BOHR}"),
        ("ibrav=0", CRYSTAL + "CELL_PARAMETERS angstrom\n" + VECTORS),
        ("ibrav=0, A=1", "CELL_PARAMETERS alat\n" + VECTORS + "ATOMIC_POSITIONS angstrom\nC 0 0 0\nC -1 1 1"),
        ("ibrav=2, A=4, starting_magnetization(1)=0.5", CRYSTAL),
    ],
)
def test_units(system, cards, read):
    atoms = read(system, cards)
    assert str(atoms.symbols) == "C2"
    np.testing.assert_allclose(atoms.cell, [(-2, 0, 2), (0, 2, 2), (-2, 2, 0)], atol=1e-12)
    np.testing.assert_allclose(atoms.positions, [(0, 0, 0), (-1, 1, 1)], atol=1e-12)


@pytest.mark.parametrize(
    ("ibrav", "volume"),
    [(1, 64), (2, 16), (3, 32), (-3, 32), (4, 48 * 3**0.5), (5, 64 * 0.9 * 1.2**0.5), (6, 96), (7, 48), (8, 120),
     (9, 60), (-9, 60), (10, 30), (11, 60), (12, 120 * 0.99**0.5), (-12, 120 * 0.96**0.5), (14, 120 * 0.872**0.5)],
)  # fmt: skip
def test_bravais_lattices_in_both_notations(ibrav, volume, read):
    by_name = read(f"ibrav={ibrav}, A=4, B=5, C=6, cosAB=0.1, cosAC=0.2, cosBC=0.3")
    celldm = [4 / BOHR, 1.25, 1.5, 0.3 if ibrav == 14 else 0.1, 0.2, 0.1]
    by_index = read(f"ibrav={ibrav}, " + ", ".join(f"celldm({i})={x}" for i, x in enumerate(celldm, 1)))
    np.testing.assert_allclose(by_name.cell, by_index.cell, atol=1e-12)
    assert by_name.get_volume() == pytest.approx(volume)


@pytest.mark.parametrize(
    ("system", "cards", "message"),
    [
        ("ibrav=13, A=4", CRYSTAL, "ibrav = 13 is not supported"),
        ("ibrav=2", CRYSTAL, "lattice parameter"),
        ("ibrav=4, celldm(1)=6", CRYSTAL, r"celldm\(3\)"),
        ("ibrav=0", CRYSTAL, "CELL_PARAMETERS card is missing"),
        ("ibrav=0", CRYSTAL + "CELL_PARAMETERS alat\n" + VECTORS, "alat with celldm"),
        ("ibrav=2, A=4, nat=3", CRYSTAL, "nat is 3, but ATOMIC_POSITIONS lists 2"),
        ("ibrav=2, A=4, space_group=227", CRYSTAL.replace("crystal", "crystal_sg"), "crystal_sg"),
        ("ibrav=2, A=4, nspin=2, starting_magnetization(1)=0.5", CRYSTAL, "magnetic moments"),
    ],
)
def test_refusals(system, cards, message, read):
    with pytest.raises(InputError, match=message):
        read(system, cards)


def test_a_charge_is_not_dropped_quietly(read):
    with pytest.warns(PwrespWarning, match="tot_charge"):
        read("ibrav=2, A=4, tot_charge=2")
