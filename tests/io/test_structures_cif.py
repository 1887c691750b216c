"""CIF files: syntax, symmetry and the checks on what they declare."""

import numpy as np
import pytest
from ase.spacegroup import crystal

from pwresp.crystal.checks import check_atoms
from pwresp.errors import InputError, PwrespWarning
from pwresp.io.structures import read_atoms

pytestmark = pytest.mark.filterwarnings("error::pwresp.errors.PwrespWarning")

CUBIC, HEXAGONAL = (5.4, 5.4, 5.4, 90, 90, 90), (3.25, 3.25, 5.2, 90, 90, 120)
CELL_TAGS = ["length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma"]
INVERSION = "loop_\n_symmetry_equiv_pos_as_xyz\n'x, y, z'\n-X,-Y,-Z"


def group(name):
    return f"_symmetry_space_group_name_H-M '{name}'\n"


@pytest.fixture
def read(tmp_path):
    def write_and_read(header, sites, cell=CUBIC):
        lines = ["data_test", header, *(f"_cell_{tag} {value}" for tag, value in zip(CELL_TAGS, cell, strict=True))]
        lines += ["loop_", *(f"_atom_site_{tag}" for tag in ("label", "fract_x", "fract_y", "fract_z", "occupancy"))]
        (tmp_path / "a.cif").write_bytes("\n".join([*lines, sites]).encode("cp1252"))
        return read_atoms(tmp_path / "a.cif")

    return write_and_read


def test_syntax(read):
    header = "# Ångström's\n_publ_section_title\n;\nloop_ data_x _y\n;\nloop_\n_publ_author_name\n'O'Neill, Zoë' # x\n"
    atoms = read(header + "_chemical_formula_sum 'SI O2'", "SI1 0 0\n0 .\n \nO1 0.25(3) 0 0 1.0 O2- -.25 0 0 ?")
    assert str(atoms.symbols) == "SiO2"
    np.testing.assert_allclose(atoms.get_scaled_positions()[:, 0], [0, 0.25, 0.75])


def test_special_positions_with_few_digits_become_exact(read):
    atoms = read(group("P 63 m c"), "Zn 0.333 0.667 0 1\nO 0.333 0.667 0.382 1", HEXAGONAL)
    assert str(atoms.symbols) == "Zn2O2"
    np.testing.assert_allclose(atoms.get_scaled_positions()[:2, :2], [(1 / 3, 2 / 3), (2 / 3, 1 / 3)], atol=1e-12)


@pytest.mark.parametrize(
    ("header", "cell", "number", "setting"),
    [
        (group("Fm3m"), CUBIC, 225, 1),
        (group("F d -3 m :2"), CUBIC, 227, 2),
        (group("F d -3 m S"), CUBIC, 227, 1),
        ("_space_group_name_Hall '-P 2ybc'", (5, 6, 7, 90, 100, 90), 14, 1),
        (group("P2(1)/c"), (5, 6, 7, 90, 100, 90), 14, 1),
        (group("Cmca"), (5, 6, 7, 90, 90, 90), 64, 1),
        ("_space_group.IT_number 62", (5, 6, 7, 90, 90, 90), 62, 1),
        (group("R -3 m") + "_symmetry_cell_setting trigonal", HEXAGONAL, 166, 1),
        (group("R -3 m"), (5, 5, 5, 50, 50, 50), 166, 2),
        (INVERSION, (5, 6, 7, 80, 100, 70), 2, 1),
    ],
)
def test_a_general_position_expands_as_in_the_tables_of_ase(header, cell, number, setting, read):
    ours = read(header, "C 0.04 0.19 0.32 1", cell).get_scaled_positions()
    theirs = crystal("C", [(0.04, 0.19, 0.32)], spacegroup=number, setting=setting, cellpar=cell).get_scaled_positions()
    assert sorted(ours.round(6).tolist()) == sorted(theirs.round(6).tolist())


@pytest.mark.parametrize(("site", "origin"), [("0 0 0", ":1"), (".125 .125 .125", ":2")])
def test_an_unstated_origin_is_chosen_aloud(site, origin, read):
    with pytest.warns(PwrespWarning, match=f"Taking F d -3 m {origin}"):
        assert len(read(group("Fd-3m"), f"Si {site} 1")) == 8


def test_the_formula_settles_the_origin(read):
    atoms = read(group("Fd-3m") + "_chemical_formula_sum 'O2 Si'", "Si .125 .125 .125 1\nO 0 0 0 1")
    assert atoms.get_chemical_formula() == "O16Si8"


def test_an_image_that_is_also_listed_counts_once(read):
    assert len(read(INVERSION, "C1 .2 0 0 1\nC2 .8 0 0 1")) == 2


def test_two_elements_on_one_site_are_not_merged(read):
    with pytest.raises(InputError, match="overlap"):
        check_atoms(read(INVERSION, "Mg 0 0 0 1\nAl 0 0 0 1"))


@pytest.mark.parametrize(
    ("header", "sites", "message"),
    [
        ("", "Mg1 0 0 0 0.78\nAl1 0 0 0 0.22", "Mg1 has the occupancy 0.78"),
        (
            INVERSION + "\n_chemical_formula_sum 'B N'",
            "B .2 0 0 1\nN .5 .5 .5 1",
            "formula BN, but its sites expand to B2N",
        ),
        ("_chemical_formula_sum 'H2 O'", "O 0 0 0 1", "formula H2O, but its sites expand to O"),
        (group("P 63 m c"), "C 0 0 0 1", "do not fit the cell"),
        (group("Q 7"), "C 0 0 0 1", "'Q 7' is unknown"),
        ("_symmetry_equiv_pos_as_xyz 'x,y'", "C 0 0 0 1", "no symmetry operation"),
        ("_symmetry_equiv_pos_as_xyz '-x,-y,-z'", "C .2 0 0 1", "lack the identity"),
        ("_atom_site_moment.label Fe", "Fe 0 0 0 1", "magnetic moments"),
        ("", "C 0 0 0 1\nC .5 .5", "cut short"),
        ("", "C ? 0 0 1", "where a number should"),
        ("", "", "no atoms"),
        (group("Fm-3m"), "\n".join(f"C .04 .19 {0.26 + i / 80} 1" for i in range(15)), r"at least \d+ atoms"),
    ],
)
def test_refusals(header, sites, message, read):
    with pytest.raises(InputError, match=message):
        read(header, sites)


def test_impossible_angles(read):
    with pytest.raises(InputError, match="No cell has"):
        read("", "C 0 0 0 1", (4, 4, 4, 30, 30, 120))
