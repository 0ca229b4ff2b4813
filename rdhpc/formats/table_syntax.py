"""One line of a table: its separator, its fields and its comment."""

import csv
import re

BLANKS = " "
"""As a delimiter: any run of white space."""
DELIMITERS = (";", "\t", "|", ",", BLANKS)

# A spreadsheet's #N/A or #REF! is a damaged value, not a comment.
_COMMENT = re.compile(r"[ \t]*\"?(?:#(?!N/A|NV\b|[A-Z/0]+[!?]|#+[,;\t])|%|//)")
_TRAILING_COMMENT = re.compile(r"(?<=[0-9.])(?: +#|\t+# )[^\"]*$")
_BLANK_SEPARATED = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^\s()\[\]]*[)\]])?)')


def delimiter_of_numbers(text: str) -> str | None:
    """What separates the values, if the line holds nothing but numbers."""
    for delimiter in (*filter(text.strip().__contains__, DELIMITERS), BLANKS):
        row = split(text, delimiter)
        if row and all(map(is_number, row)):
            return delimiter
    return None


def split(text: str, delimiter: str) -> list[str]:
    """One line's fields, without empty ones at the end."""
    if delimiter == BLANKS:
        return [quoted or bare for quoted, bare in _BLANK_SEPARATED.findall(text)]
    try:
        row = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [text]
    while row and not row[-1].strip():
        row.pop()
    return row


def is_comment(text: str) -> bool:
    return bool(_COMMENT.match(text))


def without_comment(text: str) -> str:
    return "" if is_comment(text) else _TRAILING_COMMENT.sub("", text)


def is_number(word: str) -> bool:
    try:
        float(word.replace(",", "."))
    except ValueError:
        return False
    return True
