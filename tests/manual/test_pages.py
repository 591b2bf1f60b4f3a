"""What can be checked of every page without running it. tests/e2e/test_tutorial.py runs the first two."""

import gzip
import re
import runpy
import shlex

import pytest
import typer

from launch.cli import build_app
from tests.manual import reference
from tests.manual.pages import PAGES, ROOT, blocks, prose

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def anchors(page):
    """As GitHub makes them of headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for target in re.findall(r'(?:\]\(|src=")([^)"]+)', prose(page)):
        if not target.startswith("https://"):
            path, _, anchor = target.partition("#")
            yield ((page.parent / path).resolve() if path else page), anchor


@each_page
def test_links_lead_to_files_and_headings(page):
    for path, anchor in links(page):
        assert path.exists()
        assert not anchor or anchor in anchors(path), f"{path.name}#{anchor}"


def test_the_readme_links_every_page_and_some_page_every_picture():
    assert set(PAGES[1:]) <= {path for path, _ in links(PAGES[0])}
    assert set((ROOT / "docs/images").iterdir()) <= {path for page in PAGES for path, _ in links(page)}


def test_the_files_that_the_manual_and_the_source_name_exist():
    folders = ("core", "bs_agent", "device_agent", "protocol", "launch", "examples")
    sources = [
        path
        for folder in folders
        for kind in ("py", "toml", "ipynb")
        for path in ROOT.glob(f"{folder}/**/*.{kind}")
    ]
    named = re.compile(
        rf"(?<![\w/])(?:{'|'.join(folders)}|tests|docs)/[\w/.-]+\.(?:py|toml|md|gz|sh|ipynb)\b"
    )
    for file in (*PAGES, *sources, *ROOT.glob("docs/images/*.svg")):
        missing = [name for name in named.findall(file.read_text("utf-8")) if not (ROOT / name).exists()]
        assert not missing, file


def test_commands_have_the_options_that_the_manual_gives_them():
    app, checked = typer.main.get_command(build_app()), 0
    for language, text in (block for page in PAGES for block in blocks(page)):
        for line in re.findall(r"\bedgecache ([^;&\n]*)", text.replace("\\\n", "")) * (language == "sh"):
            words, command = shlex.split(line, comments=True), app
            while hasattr(command, "commands"):
                command = command.commands[words.pop(0)]
            known = {name for option in command.params for name in option.opts}
            assert {word for word in words if word.startswith("-")} <= known, line
            checked += 1
    assert checked


def test_the_generated_reference_is_that_of_the_product():
    for path, text in reference.pages():
        assert path.read_text(encoding="utf-8") == text, "run: make reference"


def test_the_example_log_is_what_its_script_writes():
    text = runpy.run_path(str(ROOT / "examples/make_access_log.py"))["log_text"]()
    assert gzip.decompress((ROOT / "examples/access.log.gz").read_bytes()).decode() == text
