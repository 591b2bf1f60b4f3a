"""`report.html`: one file that loads nothing else and has no script."""

import re
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from launch.page.sections import Section
from launch.telemetry.text import printable

# Matplotlib numbers the groups of each picture alike, and ids must not repeat within a page.
_NOT_FOR_A_PAGE = re.compile(r'(?<=<g) id="[^"]*"| xmlns(?::xlink)?="http://www\.w3\.org/[^"]*"(?=[^<]*>)')


def _inline(picture: Path) -> str:
    """Matplotlib has escaped the text in it."""
    text = picture.read_text(encoding="utf-8")
    return _NOT_FOR_A_PAGE.sub("", text[text.index("<svg") :])


def html_of(sections: Sequence[Section]) -> str:
    """The first section's title is the page's."""
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"inline": _inline, "printable": printable}
    template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    return template.render(sections=sections, version=version("edgecache"))
