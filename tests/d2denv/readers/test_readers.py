import numpy as np
import pytest
import scipy.io
import scipy.sparse
from samples import assert_same

from d2denv import LinkProblem, Scenario
from d2denv.readers import ReaderNote, read_gains, read_users

pytestmark = pytest.mark.filterwarnings("ignore::d2denv.readers.ReaderNote")

HEADER = "x_m,y_m,cached,requested\n"
CLEAN = "user,x_m,y_m,cached,requested,min_sinr_db\nZoë,1.5,2,7|café,,\nBo,30,1240.25,,7,-3.5\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
GAIN = np.array([[1.5e-8, 2e-11], [3e-12, 4e-9]])


def saved(tmp_path, content, name="table.csv"):
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("ë", "e\u0308"),
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS.replace("1240", "1.240"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , ").replace("|", " | "),
        CLEAN.replace("x_m,y_m,cached", "X (m),Y_M,Cached"),
        'Survey, "May"\n\n' + CLEAN.replace("\n", "\n,,,,,\n\n"),
        CLEAN.replace("\n", ",extra\n"),
        CLEAN.replace(",7,", ",7.0,").replace("-", "\u2212"),
        CLEAN.replace("1240.25", '"1,240.25"').replace("café,,", "café"),
        "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.splitlines()),
    ],
    ids=lambda content: "",
)
def test_tables_as_people_save_them(tmp_path, content):
    expected = {
        "position_m": [[1.5, 2], [30, 1240.25]],
        "cached": [[0, 1], [-1, -1]],
        "requested": [-1, 0],
        "min_sinr_db": [np.nan, -3.5],
        "max_power_dbm": None,
        "user_names": ("Zoë", "Bo"),
        "file_names": ("7", "café"),
    }
    assert_same(vars(read_users(saved(tmp_path, content))), expected)


def test_other_code_pages(tmp_path):
    path = saved(tmp_path, (HEADER + "0,0,новости дня,лекция по физике\n").encode("cp1251"))
    assert read_users(path).file_names == ("новости дня", "лекция по физике")
    path = saved(tmp_path, (HEADER + "0,0,Łódź,\n").encode("cp1250"))
    assert read_users(path, encoding="cp1250").file_names == ("Łódź",)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\n" + CLEAN, "row 1 is above the header"),
        (CLEAN.replace("min_sinr_db", "min_sinr"), "'min_sinr', is not used"),
        (CLEAN.encode("cp1252"), "read as cp1252"),
        (HEADER + "0,0,News,news\n", "two different files"),
    ],
)
def test_nothing_is_passed_over_silently(tmp_path, content, message):
    with pytest.warns(ReaderNote, match=message):
        read_users(saved(tmp_path, content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "has none"),
        (HEADER + "0,0,1,2\n" * 10_001, "10,000 users"),
        ("x_m,y_m,cached\n0,0,1\n", "row 1: the header lacks requested"),
        ("x_m," + HEADER + "0,0,0,1,2\n", "column x_m: must be in the header once"),
        (HEADER + "\n0,north,1,2\n", "row 3, column y_m: 'north' is not a number"),
        (HEADER + "nan,0,1,2\n", "column x_m: 'nan'"),
        (HEADER + "1e99,0,1,2\n", "column x_m: '1e99' is not from"),
        (HEADER + ",0,1,2\n", "column x_m: '' is empty"),
        (HEADER + "1,5,2,5,1,2\n", "row 2, column 5"),
        (HEADER + "1\n", "row 2, column y_m: the row ends"),
        (HEADER + '"1,234",0,1,2\n', "decimals or thousands"),
        ("x_m;y_m;cached;requested\n1,5;1.234;1;2\n", "decimals or thousands"),
        ("x_m;y_m;cached;requested\n1,5;2.5;1;2\n", "decimal mark"),
        (HEADER + '0,0,"1,2",3\n', "column cached.*between several files"),
        (HEADER + '0,0,"2,0",3\n', "column cached.*between several files"),
        (HEADER + "0,0,1,2|3\n", "column requested.*several files"),
        (HEADER + '0,0,"a,b",a\n', "column cached.*between several"),
        (HEADER + "0,0,[1, 2]\n", "column cached.*part of a list"),
        (HEADER + "0,0,N/A,3\n", "leave the cell empty"),
        (HEADER + '0,0,1,"a\n1,1,2,3\n2,2,3,4\n', "row 2: a quote"),
        (CLEAN.replace("Bo", "Zoë"), "row 3, column user.*row 2"),
        (CLEAN + "Total,31.5,1242.25,,,\n", "row 4, column user.*delete the row"),
        (b"PK\x03\x04", "workbook"),
        ((HEADER + "0,0,éé,éé\n").encode() + b"1,1,\xe9,\n", "row 3: not valid utf-8"),
    ],
    ids=lambda item: str(item)[-25:],
)
def test_bad_tables(tmp_path, content, message):
    with pytest.raises(ValueError, match=f"table.csv.*{message}"):
        read_users(saved(tmp_path, content))


def test_decimal_settles_a_doubt(tmp_path):
    path = saved(tmp_path, HEADER + '"1,234",0,1,2\n')
    assert [read_users(path, decimal=mark).position_m[0, 0] for mark in ".,"] == [1234, 1.234]


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("g.npy", lambda path: np.save(path, np.asfortranarray(GAIN))),
        ("g.npz", lambda path: np.savez_compressed(path, measured=GAIN, day=3)),
        ("g.mat", lambda path: scipy.io.savemat(path, {"G": GAIN, "site": "lab"})),
        ("g.mat", lambda path: scipy.io.savemat(path, {"G": scipy.sparse.csc_array(GAIN)})),
        ("g.txt", lambda path: np.savetxt(path, GAIN, header="gains")),
        ("g.csv", lambda path: path.write_text("1,5E-08;2E-11\r\n3E-12;4E-09\r\n", "utf-16")),
        ("g.csv", lambda path: path.write_text(",0,1\n0,1.5e-8,2e-11\n1,3e-12,4e-9\n")),
        ("g.csv", lambda path: path.write_text("Lab\ntx,a,b\na,1.5e-8,2e-11\nb,3e-12,4e-9,\n")),
    ],
)
def test_matrix_formats(tmp_path, name, write):
    write(tmp_path / name)
    np.testing.assert_array_equal(read_gains(tmp_path / name).gain, GAIN)
    np.testing.assert_array_equal(read_gains(tmp_path / name, transpose=True).gain, GAIN.T)


def test_decibels_and_values_for_each_link(tmp_path):
    scipy.io.savemat(
        tmp_path / "g.mat",
        {"gain": [[-80, -np.inf], [-100, -70]], "noise_w": 1e-12, "tx": [1, 1], "rx": [2, 3]},
    )
    problem = read_gains(tmp_path / "g.mat", Scenario(min_sinr_db=10), db=True)
    expected = LinkProblem([[1e-8, 0], [1e-10, 1e-7]], 1e-12, 0.1, 10, [1, 1], [2, 3])
    np.testing.assert_allclose(problem.inr, expected.inr)
    assert problem.conflicts[0, 1]
    assert problem.min_sinr.tolist() == [10, 10]


def huge_header(path):
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
        )


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("g.npy", lambda path: np.save(path, np.array([[{}]])), "pickled"),
        ("g.npy", huge_header, "4,096 links"),
        ("g.npz", lambda path: np.savez(path, a=GAIN, b=GAIN), "--variable"),
        ("g.npz", lambda path: path.write_bytes(b"PK\x03\x04 cut"), "not a readable"),
        ("g.mat", lambda path: path.write_bytes(b"cut"), "no row of numbers"),
        ("g.csv", lambda path: path.write_text("-60,-90\n-90,-60\n"), "row 1, column 1.*--db"),
        ("g.csv", lambda path: path.write_text("0.1,0.2\n0.3\n"), "row 2, column 2"),
        ("g.csv", lambda path: path.write_text("0.1,0.2\n0.3,x\n"), "row 2, column 2: 'x'"),
        ("g.csv", lambda path: path.write_text("0.1,0.2\n"), "square"),
        ("g.csv", lambda path: None, "no such file"),
    ],
)
def test_bad_matrices(tmp_path, name, write, message):
    write(tmp_path / name)
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        read_gains(tmp_path / name)
