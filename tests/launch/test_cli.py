"""The help pages, and the first moment of a command."""

import os
import pty
import re
import signal
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from launch import cli
from launch.cli import COMMANDS, build_app
from launch.commands import bench

APP = build_app()
PAGES = [*COMMANDS, *(f"bench {each.name}" for each in bench.command.registered_commands)]
SLOW_COMMAND = """
import sys, typer
from launch.commands.base import add_command
from launch.telemetry.terminal import write
def command():
    sys.stdin.readline()
    write(sys.stderr, "ok\\n")
app = typer.Typer()
add_command(app, "slow", command)
app([])
"""


def help_of(command):
    result = CliRunner().invoke(APP, [*command.split(), "--help"], prog_name="edgecache")
    assert result.exit_code == 0
    return result.output


@pytest.mark.parametrize("command", ["", *PAGES])
def test_help_shows_no_python_type_and_no_doubled_bracket(command):
    assert not re.search(r"<\w|\[\[|\{[A-Z]|\w\.\.\.\n(?!\n)", help_of(command))


@pytest.mark.parametrize(
    ("command", "usage"),
    [
        ("run", "[SCENARIO]"),
        ("plot", "DIR..."),
        ("fault", "DIR KIND [TARGET]..."),
        ("sweep", "SCENARIO [MORE]..."),
    ],
)
def test_usage_tells_what_is_optional_and_what_repeats(command, usage):
    assert help_of(command).splitlines()[0] == f"Usage: edgecache {command} [OPTIONS] {usage}"


def test_an_option_shows_its_choices():
    assert re.search(r"--by simulate\|\S*run", help_of("sweep"))
    assert "--pooled / --one-copy" in help_of("bench rivals")


def test_a_terminal_shows_a_word_until_the_commands_own_output():
    ours, theirs = pty.openpty()
    command, terminal = [sys.executable, "-c", SLOW_COMMAND], os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=theirs, env=terminal) as process:
        os.close(theirs)
        assert os.read(ours, 100) == b"Working...\r"
        process.communicate(b"\n")
    assert os.read(ours, 100) == b"\x1b[Kok\r\n"
    os.close(ours)


def test_run_virtual_is_short_for_the_key_and_refuses_http(runner, tmp_path):
    arguments = ["run", str(runner.scenario), "--virtual", "--scheme=mpc", "--set=workload.requests=20"]
    refused = CliRunner().invoke(APP, [*arguments, "--http=0", f"--out={tmp_path / 'out'}"])
    assert "--http needs real time" in str(refused.exception)
    result = CliRunner().invoke(APP, [*arguments, f"--out={tmp_path / 'out'}"])
    assert (result.exit_code, "on the virtual clock" in result.output) == (0, True)


@pytest.mark.parametrize("kind", ["ValueError", "edgecache.RunError"])
def test_a_policys_exception_is_printed_short_and_with_no_escape_code(runner, monkeypatch, capsys, kind):
    (policy := runner.folder / "loud.py").write_text(
        f"import edgecache\ndef plan(model, job): raise {kind}('\\x1b[2Jfirst' + '\\a\\x9b\\n' * 10**5)"
    )
    arguments = [str(runner.scenario), f"--scheme={policy}:plan", f"--out={runner.new_folder()}"]
    monkeypatch.setattr(sys, "argv", ["edgecache", "simulate", *arguments])
    monkeypatch.setattr(signal, "signal", lambda *arguments: None)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    with pytest.raises(SystemExit, match="1"):
        cli.main()
    message = capsys.readouterr().err
    assert r"\x1b[2Jfirst" in message
    assert message.replace("\n", "").isprintable()
    assert len(message) < 5000 and message.count("\n") < 30
    assert kind != "ValueError" or message.endswith("loud.py, line 2)\n")
