"""A table of figures that are already written out, for the console, the page and LaTeX alike."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self


class TextTable(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: int = 1  # so many columns hold text, and the others figures
    title: str = ""
    caption: str = ""

    def explained(self, sentence: str) -> Self:
        return self._replace(caption=f"{sentence} {self.caption}".strip())

    def relabelled(self, label: Callable[[str], str]) -> Self:
        """With other words in its header and its columns of text."""
        rows = [[*map(label, row[: self.words]), *row[self.words :]] for row in self.rows]
        return self._replace(header=[*map(label, self.header)], rows=rows)
