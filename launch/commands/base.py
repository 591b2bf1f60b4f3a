"""What every command does alike: its help page, and a sign of life while it starts."""

import re
import warnings
from collections.abc import Callable, Iterator
from enum import Enum
from functools import partial
from typing import Any

from typer import Typer
from typer.core import TyperArgument, TyperCommand, TyperOption

from launch.telemetry.placeholder import placeholder
from protocol.errors import SettingWarning


def _argument_name(argument: TyperArgument) -> str:
    return (argument.metavar or str(argument.name).upper()).strip("[].")


def option_row(option: TyperOption, ctx: Any) -> tuple[str, str]:
    names = ", ".join(sorted(option.opts, key=lambda name: name.startswith("--")))
    names += "".join(f" / {opposite}" for opposite in option.secondary_opts)
    if option.is_flag:
        return names, option.help or ""
    default = option.default.value if isinstance(option.default, Enum) else option.default
    words = [option.help, None if default is None else f"Default: {default}."]
    # Each version of Typer keeps the choices elsewhere, but all write them as a|b.
    choices = re.search(r"[\w-]+(\|[\w-]+)+", (option.get_help_record(ctx) or [""])[0])
    value = choices[0] if choices else option.metavar or option.opts[0].lstrip("-").upper()
    return f"{names} {value}", " ".join(filter(None, words))


def _show_warning(as_usual: Callable[..., None], message: Warning | str, *details: Any) -> None:
    """One about a setting goes without the line of code that Python would quote."""
    from launch.telemetry.terminal import announce

    if isinstance(message, SettingWarning):
        announce(f"Warning: {message}")
    else:
        as_usual(message, *details)


class Command(TyperCommand):
    """A command whose help is written as a manual page is. Typer's own shows Python's types."""

    def _arguments(self) -> Iterator[TyperArgument]:
        return (each for each in self.params if isinstance(each, TyperArgument))

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        pieces = ["[OPTIONS]"]
        for argument in self._arguments():
            name = _argument_name(argument) if argument.required else f"[{_argument_name(argument)}]"
            pieces.append(name if argument.nargs == 1 else f"{name}...")
        return pieces

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections = {
            "Arguments": [(_argument_name(each), each.help or "") for each in self._arguments()],
            "Options": [
                option_row(each, ctx) for each in self.get_params(ctx) if isinstance(each, TyperOption)
            ],
        }
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def invoke(self, ctx: Any) -> Any:
        with placeholder(), warnings.catch_warnings(action="always", category=SettingWarning):
            warnings.showwarning = partial(_show_warning, warnings.showwarning)
            return super().invoke(ctx)


def add_command(group: Typer, name: str, function: Callable[..., None]) -> None:
    # Without `short_help`, the list of commands would cut the line at its first full stop, or at the margin.
    group.command(name, cls=Command, short_help=(function.__doc__ or "").partition("\n")[0])(function)
