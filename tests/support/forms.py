"""Every form in which the readers take a gain matrix, as functions that write one."""

import pickle

import h5py
import numpy as np
import openpyxl
import pandas as pd
import scipy.io


def npy(path, gain):
    with path.open("wb") as file:
        np.save(file, gain)


def npz(path, gain, save=np.savez, **more):
    with path.open("wb") as file:
        save(file, **{"channels": gain} | more)


def mat(path, gain, **options):
    scipy.io.savemat(path, {"G": gain}, appendmat=False, **options)


def hdf5(path, gain, name="site/gain", **options):
    with h5py.File(path, "w") as file:
        file.create_dataset(name, data=gain, **options)


def mat_v73(path, gain, name="G"):
    """As MATLAB lays it out: 512 bytes in front, axes reversed, complex numbers as records."""
    data = gain.T
    if np.iscomplexobj(gain):
        data = np.rec.fromarrays([data.real, data.imag], names="real,imag")
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset(name, data=data).attrs["MATLAB_class"] = np.bytes_("double")
        text = file.create_dataset("site", data=np.array([[108], [97], [98]], np.uint16))
        text.attrs.update(MATLAB_class=np.bytes_("char"), MATLAB_int_decode=2)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def octave(path, gain):
    def text(x):
        return f"({x.real:.17g},{x.imag:.17g})" if np.iscomplexobj(gain) else f"{x:.17g}"

    head = f"# Created by Octave\n# name: G\n# type: {'complex ' * np.iscomplexobj(gain)}matrix\n"
    if gain.ndim == 2:
        rows = [" ".join(map(text, row)) for row in gain]
        head += f"# rows: {len(gain)}\n# columns: {len(gain)}\n"
    else:
        rows = [" ".join(map(str, gain.shape)), *map(text, gain.ravel("F"))]
        head += "# ndims: 3\n"
    path.write_text(head + "".join(f" {row}\n" for row in rows) + "\n\n")


def workbook(path, rows, corner="A1", **more_sheets):
    book = openpyxl.Workbook()
    for index, (name, table) in enumerate({"gains": rows, **more_sheets}.items()):
        sheet = book.active if index == 0 else book.create_sheet()
        sheet.title, first = name, sheet[corner]
        for i, row in enumerate(table):
            for j, cell in enumerate(row):
                sheet.cell(first.row + i, first.column + j, cell)
    book.save(path)


def frame(gain, rows=None, columns=None):
    """With its columns in another order than its rows."""
    n = len(gain)
    names = [[pattern.format(100 + 7 * i) for i in range(n)] for pattern in (rows, columns or rows)]
    return pd.DataFrame(gain, *names).iloc[:, np.roll(np.arange(n), 1)]


def printed_in_blocks(path, gain):
    blocks = [
        f"  Columns {start + 1} through {start + 2}\n\n"
        + "".join(
            "".join(f"   {x:.16e}" for x in row[start : start + 2] * 1e6) + "\n" for row in gain
        )
        for start in range(0, len(gain), 2)
    ]
    path.write_text("G =\n\n   1.0e-06 *\n\n" + "\n".join(blocks))


def labelled_sheet(path, gain):
    table = frame(gain, "link {}")
    rows = [[name, *row] for name, row in zip(table.index, table.to_numpy().tolist(), strict=True)]
    workbook(path, [["Measured gains"], [None, *table.columns], *rows], "C4")


STACKS = {
    "npy": npy,
    "npy in Fortran order": lambda path, gain: npy(path, np.asfortranarray(gain)),
    "npz": npz,
    "npz, compressed": lambda path, gain: npz(path, gain, np.savez_compressed, day=3),
    "mat": mat,
    "mat, compressed": lambda path, gain: mat(path, gain, do_compression=True),
    "mat struct": lambda path, gain: mat(path, {"site": "lab", "net": {"H": gain}}),
    "mat v7.3": mat_v73,
    "mat v7.3 struct": lambda path, gain: mat_v73(path, gain, "net/G"),
    "hdf5": hdf5,
    "hdf5, compressed": lambda path, gain: hdf5(path, gain, compression="gzip"),
    "octave": octave,
}
COMPLEX = STACKS | {
    "mat v4": lambda path, gain: mat(path, gain, format="4"),
    "savetxt": lambda path, gain: np.savetxt(path, gain, header="cached, requested: x_m, y_m"),
    "pandas": lambda path, gain: pd.DataFrame(gain).to_csv(path),
    "pandas, no index": lambda path, gain: pd.DataFrame(gain).to_csv(path, index=False),
    "pandas, no header": lambda path, gain: pd.DataFrame(gain).to_csv(path, header=False),
    "named": lambda path, gain: frame(gain, "tx {}", "rx {}").to_csv(path, sep="\t"),
    "numbered": lambda path, gain: frame(gain, "{}").to_csv(path),
    "printed by NumPy": lambda path, gain: path.write_text(np.array2string(gain, precision=17)),
}
MATRICES = COMPLEX | {
    "decimal commas": lambda path, gain: frame(gain, "L{}").to_csv(path, sep=";", decimal=","),
    "R": lambda path, gain: frame(gain, "{}", "V{}").to_csv(path, sep=" ", index_label=False),
    "comments": lambda path, gain: np.savetxt(path, gain, header='1 "2', footer="3", comments="% "),
    "JSON": lambda path, gain: path.write_text(str(gain.tolist())),
    "printed by MATLAB": printed_in_blocks,
    "xlsx": lambda path, gain: workbook(path, gain.tolist(), empty=[]),
    "xlsx with labels": labelled_sheet,
}


class Trap:
    """Unpickling it would make a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")

    def dump(self, path):
        path.write_bytes(pickle.dumps(self))
