"""`table.tex`: tables to `\\input` into a paper. They need no package."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator

from launch.results.text_table import TextTable
from launch.telemetry.text import printable

_ROWS_ON_A_PAGE = 40
_HEADING_LETTERS, _CELL_LETTERS = 14, 24  # longer text takes several lines

_COMMANDS = {
    **{sign: f"\\{sign}" for sign in "#%&_{}"},
    "$": r"\char36{}",  # \$ needs fonts that a basic installation must first generate
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # at the start of a row they would belong to the \\ before it
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}", "`": "{}`"},
    **{
        "±": r"$\pm$",
        "−": "$-$",
        "→": r"$\to$",
        "–": "--{}",
        "×": r"$\times$",
        "…": r"\dots{}",
        "µ": r"$\mu$",
    },
    **{"α": r"$\alpha$", "β": r"$\beta$", "σ": r"$\sigma$", "τ": r"$\tau$", "ω": r"$\omega$"},
}
_LIGATURE = re.compile(r"(?<=-)(?=-)|(?<=')(?=')")
_ACCENTED = re.compile("[A-Za-z][\u0300-\u0304\u0306-\u0308\u030a-\u030c\u0327]|[ßæÆøØłŁ]")


def _letter(letter: str) -> str:
    if letter in _COMMANDS:
        return _COMMANDS[letter]
    if letter.isascii() or (letter < "\u0180" and _ACCENTED.fullmatch(unicodedata.normalize("NFD", letter))):
        return letter
    # pdfLaTeX stops at a letter that its fonts lack, so it gets the number. Newer engines get the letter.
    return rf"\ifdefined\Umathcode {letter}\else(U+{ord(letter):04X})\fi{{}}"


def escaped(text: str) -> str:
    """`text` as LaTeX, which prints it as it stands."""
    return "{}".join("".join(map(_letter, piece)) for piece in _LIGATURE.split(printable(text)))


def _wrapped(text: str, letters: int, side: str, level: str) -> str:
    """A cell whose top or bottom line, by `level`, is level with its row."""
    lines = textwrap.wrap(text, letters, break_long_words=letters == _CELL_LETTERS, break_on_hyphens=False)
    stacked = r" \\ ".join(map(escaped, lines))
    return (
        rf"\begin{{tabular}}[{level}]{{@{{}}{side}@{{}}}}{stacked}\end{{tabular}}"
        if len(lines) > 1
        else stacked
    )


def _heading(text: str, side: str) -> str:
    return _wrapped(text, _HEADING_LETTERS, side, "b")


def _cell(text: str, side: str) -> str:
    return escaped(text.replace("-", "−")) if side == "r" else _wrapped(text, _CELL_LETTERS, side, "t")


def _floats(table: TextTable) -> Iterator[str]:
    """A float does not break across pages, so a long table becomes several."""
    sides = "l" * table.words + "r" * (len(table.header) - table.words)
    caption = ". ".join(filter(None, (table.title, table.caption)))
    for first in range(0, len(table.rows), _ROWS_ON_A_PAGE):
        rows = table.rows[first : first + _ROWS_ON_A_PAGE]
        yield "\n".join(
            [
                r"\begin{table}[htbp]",
                r"\centering\footnotesize\setlength{\tabcolsep}{4pt}\renewcommand{\arraystretch}{1.15}",
                rf"\caption{{{'Continued' if first else escaped(caption)}}}\smallskip",
                rf"\begin{{tabular}}{{{sides}}}",
                r"\hline",
                " & ".join(map(_heading, table.header, sides)) + r" \\",
                r"\hline",
                *(" & ".join(map(_cell, row, sides)) + r" \\" for row in rows),
                r"\hline",
                r"\end{tabular}",
                r"\end{table}",
            ]
        )


def latex_of(tables: Iterable[TextTable]) -> str:
    return "\n\n".join(each for table in tables for each in _floats(table)) + "\n"
