"""The words that spreadsheets write in place of a value that they could not compute."""

import re

NO_SAVED_VALUE = "#NO_SAVED_VALUE!"
"""Stands in a sheet's text for a formula whose result the workbook does not hold."""

# A CSV file has them in the language of its writer. A pattern such as #WORD! would catch hashtags.
_WORDS = (
    "#DIV/0! #N/A #NAME? #NULL! #NUM! #REF! #VALUE! #SPILL! #CALC! #FIELD! #BLOCKED! #CONNECT!",
    "#BUSY! #UNKNOWN! #GETTING_DATA #ERROR! #PYTHON!",  # newer Excel, and Google Sheets
    "#BEZUG! #NV #WERT! #ZAHL!",  # German
    "#NOM? #NOMBRE! #NUL! #VALEUR!",  # French
    "#¡DIV/0! #¡NULO! #¡NUM! #¡REF! #¡VALOR! #¿NOMBRE? #N/D",  # Spanish
    "#NOME? #NULO! #NÚM! #VALOR! #RIF! #VALORE!",  # Portuguese and Italian
    "#DEEL/0! #GETAL! #N/B #NAAM? #VERW! #WAARDE!",  # Dutch
    "#ДЕЛ/0! #ЗНАЧ! #ИМЯ? #Н/Д #ПУСТО! #ССЫЛКА! #ЧИСЛО!",  # noqa: RUF001
    NO_SAVED_VALUE,
)
ERROR_WORD = re.compile(
    "|".join(re.escape(word) for words in _WORDS for word in words.split()) + r"|Err:[57]\d\d"
)
"""Err:502 and the like are LibreOffice's."""


def error_cause(text: str, row: int, column: int) -> str | None:
    """The message for a cell that holds an error, or None. Rows and columns count from 1."""
    if not any(ERROR_WORD.fullmatch(part.strip()) for part in text.split("|")):
        return None
    letters = ""
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    if text == NO_SAVED_VALUE:
        return (
            f"the formula in cell {letters}{row} has no saved value; open the workbook in Excel "
            "or LibreOffice, recalculate it, and save it"
        )
    return f"{text!r} in cell {letters}{row} is a spreadsheet's error; correct the formula"
