"""The reader of MAT-files against SciPy, on the files of MATLAB 4 to 8 that SciPy ships."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from d2denv.readers import read_gains
from d2denv.readers.formats.matlab_files import mat_variables

pytestmark = pytest.mark.filterwarnings("ignore::d2denv.readers.ReaderNote")

SAMPLES = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data"


def numeric_arrays(name, value):
    """The arrays of numbers in what SciPy loaded, by our names for them."""
    if scipy.sparse.issparse(value):
        yield name, value.toarray()
    elif type(value) is np.ndarray and value.dtype.kind in "fiucb":
        yield name, value
    elif type(value) is np.ndarray and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from numeric_arrays(f"{name}.{field}", value.flat[0][field])


def test_every_array_equals_what_scipy_reads():
    others = ["logical_sparse", "big_endian", "little_endian", "some_functions", "sqr", "parabola"]
    paths = [*SAMPLES.glob("test*.mat"), *(SAMPLES / f"{name}.mat" for name in others)]
    compared = 0
    for path in (path for path in paths if "hdf5" not in path.name):
        expected = {
            full_name: array
            for name, value in scipy.io.loadmat(path).items()
            if not name.startswith("__")
            for full_name, array in numeric_arrays(name, value)
        }
        read = {name: one.read(()) for name, one in mat_variables(path).items() if not one.obstacle}
        np.testing.assert_equal(read, expected, path.name)
        compared += len(read)
    assert compared > 60


def test_a_field_that_is_given_twice_is_not_read():
    variables = mat_variables(SAMPLES / "nasty_duplicate_fieldnames.mat")
    assert variables["Summary.Station_Q"].obstacle == "given twice"


@pytest.mark.parametrize("version", ["6.1_SOL2", "7.4_GLNX86"])
def test_a_file_that_is_cut_off_anywhere_is_refused(version, tmp_path):
    whole = (SAMPLES / f"testdouble_{version}.mat").read_bytes()
    path = tmp_path / "cut.mat"
    for size in set(range(len("MATLAB 5"), len(whole))) - {128}:  # a bare header is a sound file
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match="is it cut off"):
            read_gains(path)
