"""Basis names and files give the numbers that PySCF has, or a clear refusal."""

import numpy as np
import pytest
from pyscf import gto

from tcelang.chemistry.basis import load_basis
from tcelang.errors import TceError

NWCHEM = """# STO-3G
BASIS "ao basis" SPHERICAL PRINT
H    S
      3.42525091   0.15432897
      0.62391373   0.53532814
      0.16885540   0.44463454
O    S
    130.7093200    0.15432897
     23.8088610    0.53532814
      6.4436083    0.44463454
O    SP
      5.0331513   -0.09996723   0.15591627
      1.1695961    0.39951283   0.60768372
      0.3803890    0.70011547   0.39195739
END
ECP
I nelec 28
I ul
2   1.0   0.0
END
"""
# The hydrogen exponents are those of a unit Slater function, with the usual scale.
GAUSSIAN = """! STO-3G
-H     0
S   3   1.24
      0.222766058D+01   0.15432897
      0.405771156D+00   0.53532814
      0.109817510D+00   0.44463454
****
O     0
S   3   1.00
    130.7093200    0.15432897
     23.8088610    0.53532814
      6.4436083    0.44463454
SP   3   1.00
      5.0331513   -0.09996723   0.15591627
      1.1695961    0.39951283   0.60768372
      0.3803890    0.70011547   0.39195739
****
I     0
I-ECP     3     28
f potential
  1
2   1.0   0.0
"""


@pytest.fixture
def load(tmp_path):
    def load_saved(text, symbols=("O", "H")):
        (tmp_path / "basis.txt").write_text(text)
        return load_basis(str(tmp_path / "basis.txt"), symbols)

    return load_saved


@pytest.mark.parametrize("text", [NWCHEM, NWCHEM.lower(), GAUSSIAN, GAUSSIAN.lower()], ids=range(4))
def test_files_give_sto3g(load, text):
    ours, theirs = (gto.M(atom="O 0 0 0; H 0 0 1", charge=-1, basis=b) for b in (load(text).shells, "sto-3g"))
    np.testing.assert_allclose(ours.intor("int1e_kin"), theirs.intor("int1e_kin"), atol=1e-6)


def test_general_contraction(load):
    assert load("H S\n 4 0.5 0\n 1 0.5 1\n", ["H"]).shells == {"H": [[0, [4, 0.5, 0], [1, 0.5, 1]]]}


@pytest.mark.parametrize(
    "name", ["cc-pVDZ", "6-31G**", "6-311++G(2df,2pd)", "6-31g(d)", "dz", "dzp_dunning", "def2-TZVPP"]
)
def test_names(name):
    basis = load_basis(name, "OH")
    assert basis.shells == {symbol: gto.basis.load(name, symbol) for symbol in "OH"}
    assert basis.potentials == {}


@pytest.mark.parametrize(
    ("name", "symbol", "core_electrons"),
    [
        ("def2-svp", "I", 28),
        ("lanl2dz", "Cl", 10),
        ("aug-cc-pvdz-pp", "Ag", 28),
        ("cc-pwcvdz-pp", "Au", 60),
        ("ccecp-cc-pvdz", "O", 2),
        ("ccecp-cc-pvdz", "H", 0),
        ("bfd-vdz", "C", 2),
    ],
)
def test_names_bring_their_potentials(name, symbol, core_electrons):
    assert load_basis(name, [symbol]).potentials[symbol][0] == core_electrons


def test_a_name_never_reads_a_file_with_a_like_name(tmp_path, monkeypatch):
    expected = gto.basis.load("sto-3g", "H")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sto3g").write_text("H S\n 1.0 1.0\n")
    assert load_basis("sto-3g", "H").shells["H"] == expected


@pytest.mark.parametrize(
    ("name", "symbol", "message"),
    [
        ("cc-pvdzz", "H", "Close names: ccpvdz"),
        ("H S\n 1.0 1.0", "H", "neither a file nor a known basis"),
        ("gth-dzvp", "O", "neither a file nor a known basis"),
        ("cc-pvdz", "U", "no functions for U"),
        ("6-31g(3g)", "O", "no functions for O"),
        ("def2-mtzvp", "I", "cannot describe the 1s shell of I"),
    ],
)
def test_bad_names(name, symbol, message):
    with pytest.raises(TceError, match=message):
        load_basis(name, [symbol])


@pytest.mark.parametrize(
    ("text", "symbols", "message"),
    [
        (NWCHEM, "HC", "no functions for C"),
        (NWCHEM, "I", ":17:1: I has an effective core potential"),
        (GAUSSIAN, "I", ":19:1: I has an effective core potential"),
        (NWCHEM.replace("3.42525091", "3*1.1"), "H", ":4:7: expected a finite number"),
        (NWCHEM.replace("3.42525091", "-3.4"), "H", ":4:7: an exponent must be positive"),
        (NWCHEM.replace("0.60768372", ""), "O", ":13:7: expected 3 numbers"),
        (NWCHEM.replace("H    S", "H    Q"), "H", ":3:6: unknown shell type"),
        (NWCHEM + NWCHEM, "H", ":23:1: a second basis for H"),
        (GAUSSIAN.replace("S   3   1.24", "S   4   1.24"), "H", ":3:5: .*announces 4 primitives"),
        ("O S\n 2.0 1.0\n", "O", "cannot describe the 1s shell of O"),
    ],
    ids=range(10),
)
def test_bad_files(load, text, symbols, message):
    with pytest.raises(TceError, match=message):
        load(text, symbols)
