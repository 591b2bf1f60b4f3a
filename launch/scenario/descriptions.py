"""What each scenario key means, for `edgecache init` and the manual's reference.

A key is described once, in the text below its definition. That text may end with "Default: ..." where the
default is no plain value.
"""

import ast
import inspect
import re
import textwrap
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from core.config import Section
from launch.scenario.scenario import Scenario

_WIDTH = 100


class Description(NamedTuple):
    meaning: str
    default: str = ""  # in words


@cache
def descriptions(section: type[Section]) -> dict[str, Description]:
    """Pydantic can read these too, but would do so whenever an agent starts."""
    [definition] = ast.parse(inspect.getsource(section)).body
    assert isinstance(definition, ast.ClassDef)
    return {
        ast.unparse(key.target): Description(
            *" ".join(ast.literal_eval(text.value).split()).split(" Default: ")
        )
        for key, text in pairwise(definition.body)
        if isinstance(key, ast.AnnAssign) and isinstance(text, ast.Expr)
    }


def with_descriptions(scenario_text: str) -> str:
    """The text of a scenario file, with each key's description as a comment above it."""
    lines, known = [], descriptions(Scenario)
    for line in scenario_text.split("\n"):
        if table := re.fullmatch(r"\[(\w+)]", line):
            section = Scenario.model_fields[table[1]].annotation
            known = (
                descriptions(section) if isinstance(section, type) and issubclass(section, Section) else {}
            )
        elif description := known.get(line.partition(" = ")[0]):
            plain = description.meaning.replace("`", "")
            lines += textwrap.wrap(plain, _WIDTH, initial_indent="# ", subsequent_indent="# ")
        lines.append(line)
    return "\n".join(lines)
