"""Writes the generated parts of the manual from the product: `make reference`."""

import math
from collections import defaultdict
from pathlib import Path
from typing import get_args, get_origin

import typer
from typer.core import TyperOption

from core.config import Section
from core.units import format_rate, parse_frequency, parse_size, parse_time
from launch.cli import build_app
from launch.commands.base import option_row
from launch.scenario.descriptions import descriptions
from launch.scenario.links import LinkSettings
from launch.scenario.network import Capacities
from launch.scenario.scenario import Scenario
from launch.scenario.workload import WorkloadSettings, kinds_with
from launch.scenario.writing import toml_value

FOLDER = Path(__file__).parents[2] / "docs" / "reference"
MARK = "<!-- `make reference` generates the rest from the source. -->\n"
ABSURD = 10**9

UNITS = {
    parse_size: {"TiB": 2**40, "GiB": 2**30, "MiB": 2**20, "MB": 10**6, "KiB": 2**10, "B": 1},
    parse_time: {"h": 3600, "min": 60, "s": 1, "ms": 1e-3, "us": 1e-6},
    parse_frequency: {"GHz": 1e9, "MHz": 1e6, "kHz": 1e3},
}


def table(header, rows):
    lines = (header, ["---"] * len(header), *rows)
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)


def annotations(kind):
    """The type itself, and all that is nested in it."""
    yield kind
    for part in (*get_args(kind), *getattr(kind, "metadata", ())):
        yield from annotations(part)


def section_of(field):
    kinds = annotations(field.annotation)
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Section)), None)


def rules_of(field):
    return [rule for kind in (field.annotation, *field.metadata) for rule in annotations(kind)]


def as_written(value, field):
    """A value with the unit that people would give it."""
    if value == math.inf:
        return "unlimited"
    if field.metadata == list(get_args(Capacities)[1:]):
        return format_rate(value).replace(" ", "")
    for rule in rules_of(field):
        for name, factor in UNITS.get(getattr(rule, "func", None), {}).items():
            if value >= factor and math.isclose(value / factor, round(value / factor), rel_tol=1e-12):
                return f"{round(value / factor):,}{name}"
    return int(value) if isinstance(value, float) and value.is_integer() else value


def limits(field):
    """The range that a user may run into. A limit that only keeps out absurd values is not listed."""
    found = {
        name: getattr(rule, name)
        for rule in rules_of(field)
        for name in ("ge", "le")
        if getattr(rule, name, None) is not None
    }
    least, most = found.get("ge", 0), found.get("le", math.inf)

    def written(value):
        return text if isinstance(text := as_written(value, field), str) else f"{text:,}"

    if most >= ABSURD or most == 1:  # the page's head gives the range of a share
        return f"At least {written(least)}." if most == math.inf and least > 1 else ""
    return f"Up to {written(most)}." if least in (0, 1) else f"From {written(least)} to {written(most)}."


def key_row(section, key):
    field = section.model_fields[key]
    meaning, default = descriptions(section)[key]
    if inner := section_of(field):
        meaning, default = f"{meaning[:-1]}: `{'`, `'.join(inner.model_fields)}`.", "detected"
    elif field.is_required():
        default = "required"
    elif not default and (value := field.get_default(call_default_factory=True)) not in (None, {}):
        default = f"`{toml_value(list(value) if isinstance(value, tuple) else as_written(value, field))}`"
    return f"`{key}`", default.removesuffix(".") or "none", f"{meaning} {limits(field)}".strip()


def key_table(section, keys):
    return table(("key", "default", "meaning"), [key_row(section, key) for key in keys])


def workload_parts():
    groups = defaultdict(list)
    for key in WorkloadSettings.model_fields:
        groups[" and ".join(f"`{kind}`" for kind in kinds_with(key))].append(key)
    for kinds, keys in groups.items():
        yield from [f"### For {kinds}"] * bool(kinds)
        yield key_table(WorkloadSettings, keys)


def section_parts(section, prefix=""):
    """A table of the section's own keys, and then each section within it, under all of its names."""
    if section is WorkloadSettings:
        yield from workload_parts()
        return
    own, within = [], defaultdict(list)
    for key, field in section.model_fields.items():
        if inner := section_of(field):
            within[inner].append((prefix + key, field))
        elif key in descriptions(section) or key not in LinkSettings.model_fields:  # a pair repeats those
            own.append(key)
    yield key_table(section, own)
    for inner, named in within.items():
        name, field = named[0]
        shape = "`[[{}]]`" if get_origin(field.annotation) is list else "`[{}]`"
        yield f"## {', '.join(shape.format(name) for name, _ in named)}"
        if purpose := descriptions(section).get(name.removeprefix(prefix)):
            yield purpose.meaning
        yield from section_parts(inner, f"{name}.")


def scenario_reference():
    return ["## Top level", *section_parts(Scenario)]


def command_reference():
    """The options are in alphabetical order, and one that several commands have is described once."""
    commands = typer.main.get_command(build_app()).commands
    jobs, takers = [], defaultdict(list)
    for name, command in commands.items():
        context = typer.Context(command)
        arguments = ["NAME"] if name == "bench" else command.collect_usage_pieces(context)[1:]
        jobs.append((f"`{' '.join([name, *arguments])}`", command.help))
        for option in command.params:
            if isinstance(option, TyperOption):
                takers[option_row(option, context)].append(name)
    options = [(f"`{option}`", ", ".join(names), meaning) for (option, meaning), names in takers.items()]
    options.sort(key=lambda row: row[0].partition("--")[2])
    benchmarks = [(f"`{name}`", each.short_help) for name, each in commands["bench"].commands.items()]
    return [
        *("## All commands", table(("command", "what it does"), jobs)),
        *("## Options", table(("option", "commands", "meaning"), options)),
        *("## Benchmarks", table(("name", "what it does"), benchmarks)),
    ]


def pages():
    """The text that each page should have. What stands above the mark is written by hand."""
    for name, generate in (("scenario.md", scenario_reference), ("commands.md", command_reference)):
        by_hand, _ = (FOLDER / name).read_text(encoding="utf-8").split(MARK)
        yield FOLDER / name, by_hand + MARK + "\n" + "\n\n".join(generate()) + "\n"


if __name__ == "__main__":
    for path, text in pages():
        path.write_text(text, encoding="utf-8")
