"""Tables of answers, as programs and people save them."""

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io

from d2denv.readers import ReaderNote
from d2denv.readers.answers import read_answers

pytestmark = pytest.mark.filterwarnings("ignore::d2denv.readers.ReaderNote")
BITS = np.array([[1, 0, 0], [0, 1, 1], [0, 0, 1], [1, 1, 0]])


def read(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, "utf-8")
    return read_answers(tmp_path / "a.csv", None, most_links=3)


@pytest.mark.parametrize(
    "text",
    [
        "1,0,0\n0,1,1\n0,0,1\n1,1,0",
        "# by savetxt\n1.0e+00 0.0e+00 0\n0 1 1\n0 0 1\n1 1 0\n",
        "1,0;0,0;0\r\n0;1;1\r\n0;0;1\r\n1;1;0\r\n",
        "0,1,2\n1,0,0\n0,1,1\n0,0,1\n1,1,0\n",
        ",0,1,2\n0,1,0,0\n1,0,1,1\n2,0,0,1\n3,1,1,0\n",
        ",0,1,2\n3,1,1,0\n0,1,0,0\n2,0,0,1\n1,0,1,1\n",
        "1,1,0,0\n2,0,1,1\n3,0,0,1\n4,1,1,0\n",
        '"V1" "V2" "V3"\n"1" 1 0 0\n"2" 0 1 1\n"3" 0 0 1\n"4" 1 1 0\n',
        "My answers\n\nname,a,b,c\nw,1,0,0\nx1,0,1,1\ny,0,0,1\nz,1,1,0\n",
        "link8,link10,link9,instance\n1,0,0,0\n0,1,1,1\n0,1,0,2\n1,0,1,3\n",
        "a,b,c\nTRUE,FALSE,FALSE\nFalse,True,True\nfalse,false,true\ntrue,true,false\n",
        "[[1, 0, 0], [0, 1, 1], [0, 0, 1], [1, 1, 0]]",
        '{"answers": [[1, 0, 0], [0, 1, 1], [0, 0, 1], [1, 1, 0]], "x": [[1, 2], [3, 4]]}',
    ],
)
def test_headers_and_labels_are_no_answers(tmp_path, text):
    table = read(tmp_path, text)
    np.testing.assert_array_equal(table.values, BITS)
    assert table.is_logical == ("TRUE" in text)


def test_a_first_column_that_counts_is_an_answer_unless_there_is_a_column_to_spare(tmp_path):
    assert read(tmp_path, "1,0,7\n2,5,0\n3,3,3\n").values[:, 0].tolist() == [1, 2, 3]


def test_short_rows_are_padded_and_keep_their_lines(tmp_path):
    table = read(tmp_path, "instance_id,a,b\n77,0.5,NaN\n\n88,1,0\n99,1\n")
    np.testing.assert_array_equal(table.values, [[0.5, np.nan], [1, 0], [1, np.nan]])
    assert (table.instance_ids.tolist(), table.place(1)[-5:]) == ([77, 88, 99], "row 4")
    np.testing.assert_array_equal(read(tmp_path, "1,0\n1\n0\n").values[0], [1, 0])


def test_matlab_v73_keeps_its_rows_and_its_logical_class(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["x"] = BITS.T.astype(np.uint8)
        file["x"].attrs["MATLAB_class"] = np.bytes_("logical")
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    table = read_answers(tmp_path / "a.mat", None, 3)
    assert (table.values.tolist(), table.is_logical) == (BITS.tolist(), True)


def test_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    for row in [["a", "b", "c"], *BITS.tolist()]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    np.testing.assert_array_equal(read_answers(tmp_path / "a.xlsx", None, 3).values, BITS)


def test_the_variable_is_chosen_only_if_that_is_clear(tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"x": BITS, "time_s": np.ones(4)})
    with pytest.warns(ReaderNote, match="taken from 'x'"):
        read_answers(path, None, 3)
    scipy.io.savemat(path, {"x": BITS, "y": 1 - BITS})
    with pytest.raises(ValueError, match=r"VARIABLE; it holds x \(4, 3\), y"):
        read_answers(path, None, 3)
    np.testing.assert_array_equal(read_answers(path, "y", 3).values, 1 - BITS)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("1,0\n0,yes\n", "row 2, column 2: 'yes'"), ("1,0\n1,2j\n", "real"), ("a,b\n", "no row")],
)
def test_a_bad_text_is_refused(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, text)
