"""A note is a sentence about a result. Most only explain it; a few are reasons to doubt it."""

from collections.abc import Iterable


class WarningNote(str):
    """A note that should change a conclusion. A summary shows these, and the rest only with `--verbose`.

    Text that is made from it is a plain note again, so mark the finished sentence.
    """

    __slots__ = ()


def warnings_among(notes: Iterable[str]) -> tuple[str, ...]:
    """As plain text, which messages and files can hold."""
    return tuple(str(note) for note in notes if isinstance(note, WarningNote))
