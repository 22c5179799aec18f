"""Files that Octave and LibreOffice Calc wrote. The scripts beside those files write them again."""

import zipfile

import forms
import numpy as np
import pytest
from samples import ROOT, assert_problem

from d2denv import LinkProblem
from d2denv.readers import ReaderNote, read_gains, read_problems, read_users

pytestmark = pytest.mark.filterwarnings("ignore::d2denv.readers.ReaderNote")

OCTAVE = ROOT / "tests/inputs/octave"
SHEETS = ROOT / "tests/inputs/spreadsheets"
G = np.array([[1e-8, 2e-11, 0], [4e-11, 5e-9, 6e-13], [7e-12, 8e-11, 9e-9]])
SUFFIXES = ("txt", "v6.mat", "v7.mat", "h5")
IN_EVERY_FORMAT = {
    "ranges": LinkProblem(G, 1e-13, 2, [0.1, 0.2, 0.3], [1, 2, 3], [8, 6, 4]),
    "single": LinkProblem(G, 1e-13),
    "complex": LinkProblem(G),
    "sparse": LinkProblem(G),
    "sparse_complex": LinkProblem(G),
    "diagonal": LinkProblem(np.diag(G.diagonal()), tx=[1, 3, 4], rx=[5, 6, 7]),
    "scalar": LinkProblem([[1e-8]]),
    "shadowed": LinkProblem(G, 1e-13),
    "nested": LinkProblem(G, 1e-13),
    "clutter": LinkProblem(G, 1e-13),
}
RIGHT = {f"{name}.{end}": one for name, one in IN_EVERY_FORMAT.items() for end in SUFFIXES}
RIGHT |= {f"complex_single.{end}": LinkProblem(G) for end in ("txt", "v7.mat", "h5")}
RIGHT |= dict.fromkeys(
    ["functions.txt", "functions.h5", "plain.ascii", "tabs.ascii"], LinkProblem(G)
)
RIGHT["plain.v4.mat"] = LinkProblem(G, 1e-13)


@pytest.mark.parametrize("name", RIGHT)
def test_what_octave_saves(name):
    assert_problem(read_gains(OCTAVE / name), RIGHT[name])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_stacks_and_choices_are_the_same_in_all_of_octaves_formats(suffix):
    _, second = read_problems(OCTAVE / f"stack.{suffix}")
    assert_problem(second, LinkProblem(2 * G, 1e-12))
    structs = OCTAVE / f"two_structs.{suffix}"
    with pytest.raises(ValueError, match=r"--variable; it holds a.gain \(3, 3\), b.gain \(3, 3\)"):
        read_gains(structs)
    assert_problem(read_gains(structs, variable="b.gain"), LinkProblem(G, 1e-13))
    shadowed = read_gains(OCTAVE / f"shadowed.{suffix}", variable="old.gain")
    assert_problem(shadowed, LinkProblem(2 * G, 1e-3))
    with pytest.raises(ValueError, match=r"noise_w must be one number.*it is a cell array"):
        read_gains(OCTAVE / f"cell_noise.{suffix}")


@pytest.mark.parametrize(
    ("name", "remedy"),
    [("plain.binary", "-v7 or -text"), ("two_variables.ascii", "use -v7")],
)
def test_octaves_other_formats_are_refused_with_the_remedy(name, remedy):
    with pytest.raises(ValueError, match=remedy):
        read_gains(OCTAVE / name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_octaves_text_after_a_windows_editor(tmp_path, encoding):
    text = (OCTAVE / "clutter.txt").read_text("utf-8")
    (tmp_path / "g.txt").write_text(text, encoding, newline="\r\n")
    assert_problem(read_gains(tmp_path / "g.txt"), RIGHT["clutter.txt"])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_cut_in_a_variable_never_gives_another_problem(tmp_path, suffix):
    whole = (OCTAVE / f"nested.{suffix}").read_bytes().rstrip(b"\n")
    for size in range(10, len(whole), len(whole) // 25):
        path = tmp_path / f"cut{size}"
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match=path.name):
            read_gains(path)


@pytest.mark.parametrize("suffix", ["xlsx", "csv"])
def test_formulas_give_the_values_that_calc_saved(suffix):
    with pytest.warns(ReaderNote, match="'ratio', is not used"):
        network = read_users(SHEETS / f"users.{suffix}")
    assert network.position_m.tolist() == [[0, 1.5], [30, 4]]
    assert (network.file_names, network.requested.tolist()) == (("1", "2"), [1, -1])
    assert_problem(read_gains(SHEETS / f"gains.{suffix}"), LinkProblem([[1e-8, 2e-11], [0, 5e-9]]))


@pytest.mark.parametrize("suffix", ["xlsx", "csv"])
@pytest.mark.parametrize(
    ("name", "read", "message"),
    [
        ("users_ref", read_users, "row 3, column cached: '#REF!' in cell D3"),
        ("users_na", read_users, "row 3, column user: '#N/A' in cell A3"),
        ("gains_div", read_gains, "'#DIV/0!' in cell A1"),
    ],
)
def test_an_error_cell_is_named(name, read, message, suffix):
    with pytest.raises(ValueError, match=message):
        read(SHEETS / f"{name}.{suffix}", as_written=True)


def test_a_zero_is_a_result_if_other_formulas_have_theirs(tmp_path):
    with (
        zipfile.ZipFile(SHEETS / "gains.xlsx") as saved,
        zipfile.ZipFile(tmp_path / "g.xlsx", "w") as flagged,
    ):
        assert b"<calcPr " in saved.read("xl/workbook.xml")
        for name in saved.namelist():
            content = saved.read(name).replace(b"<calcPr ", b'<calcPr fullCalcOnLoad="1" ')
            flagged.writestr(name, content)
    assert read_gains(tmp_path / "g.xlsx") == read_gains(SHEETS / "gains.xlsx")


def test_an_ods_file_is_refused_with_the_remedy():
    with pytest.raises(ValueError, match=r"save it as \.xlsx"):
        read_gains(SHEETS / "gains.ods")


@pytest.mark.parametrize("saved", [b"<v />", b"<v>0</v>"], ids=["openpyxl", "XlsxWriter"])
def test_a_formula_that_was_never_calculated_is_named(tmp_path, saved):
    tables = {
        read_users: [["x_m", "y_m", "cached", "requested"], [0, 0, 1, "=1+1"]],
        read_gains: [[1e-8, 0, 0, 0], [0, 1e-8, 0, "=A1/9"], [0, 0, 1e-8, 0], [0, 0, 0, 1e-8]],
    }
    for read, rows in tables.items():
        forms.workbook(tmp_path / "first.xlsx", rows)
        with (
            zipfile.ZipFile(tmp_path / "first.xlsx") as first,
            zipfile.ZipFile(tmp_path / "second.xlsx", "w") as second,
        ):
            for name in first.namelist():
                content = first.read(name).replace(b"<v></v>", saved).replace(b"<v />", saved)
                second.writestr(name, content.replace(b"<v/>", saved))
        with pytest.raises(ValueError, match="formula in cell D2 has no saved value"):
            read(tmp_path / "second.xlsx")
