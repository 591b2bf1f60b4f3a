"""Splitting one row of a delimited table into its cells."""

import csv

SPACES = " "
SEPARATORS = ("\t", ";", ",", "|", "::", SPACES)


def split_quoted(text: str, separator: str) -> list[str] | None:
    """The cells of one row, or None where its quotes do not pair up."""
    if separator == SPACES:
        text = text.replace("\t", " ")
    try:
        rows = csv.reader([text.strip(" ")], delimiter=separator[0], skipinitialspace=True, strict=True)
        return next(rows)
    except csv.Error:
        return None


def split_plain(line: str, separator: str) -> list[str]:
    return line.split(None if separator == SPACES else separator)


def split_row(line: str, separator: str) -> list[str]:
    """The cells without spaces around them. Quotes that do not pair up are only text."""
    quoted = split_quoted(line, separator) if '"' in line and separator != "::" else None
    return [cell.strip() for cell in quoted or split_plain(line, separator)]


def filled_cells(line: str, separator: str) -> list[str]:
    """The cells of a row, up to the last that is not empty."""
    cells = split_row(line, separator)
    while cells and not cells[-1]:
        cells.pop()
    return cells
