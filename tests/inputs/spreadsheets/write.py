"""Writes the files in this folder with LibreOffice Calc: python tests/inputs/spreadsheets/write.py

Calc 7.4 wrote the present ones. tests/d2denv/readers/test_programs.py has the right values.
"""

import subprocess
import tempfile
from pathlib import Path

import openpyxl

HEADER = ["user", "x_m", "y_m", "cached", "requested"]
ANN = ["ann", 0, "=3/2", 1, 2]
BOOKS = {
    # An error in an unused column, a formula that gives an empty text, and a sheet of remarks.
    "users": {
        "users": [[*HEADER, "ratio"], [*ANN, "=1/0"], ["bo", "=B2+30", 4, "=E2", '=""', "=0"]],
        "remarks": [["Measured in May"]],
    },
    "users_ref": {"users": [HEADER, ANN, ["bo", 30, 4, "=#REF!", 1]]},
    "users_na": {"users": [HEADER, ANN, ["=NA()", 30, 4, 2, 1]]},
    "gains": {"gains": [[None, "a", "b"], ["a", "=10^-8", "=B2/500"], ["b", "=B2*0", 5e-9]]},
    "gains_div": {"gains": [["=1/0", "=1/0"], ["=1/0", 5e-9]]},
}


def main():
    with tempfile.TemporaryDirectory() as scratch:
        for name, sheets in BOOKS.items():
            book = openpyxl.Workbook()
            book.remove(book.active)
            for title, rows in sheets.items():
                sheet = book.create_sheet(title)
                for row in rows:
                    sheet.append(row)
            book.save(Path(scratch, f"{name}.xlsx"))
        profile = f"-env:UserInstallation={Path(scratch, 'profile').as_uri()}"
        for suffix, pattern in (("xlsx", "*"), ("csv", "*"), ("ods", "gains")):
            convert = ["--headless", "--convert-to", suffix, "--outdir", Path(__file__).parent]
            books = Path(scratch).glob(f"{pattern}.xlsx")
            subprocess.run(["soffice", profile, *convert, *books], check=True)


if __name__ == "__main__":
    main()
