"""`edgecache report`, with its page in a real browser and its tables in LaTeX."""

import json
import os
import re
import shlex
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pytest

from launch import api
from launch.cli import build_app
from launch.commands.report import command
from launch.page.latex import escaped
from protocol.errors import InputError

STORED = Path(__file__).parents[1] / "stored"
MARKUP = r"""<script>x</script><img src=x>--> &amp; {{ 7*7 }} $x$ \input{x} 50% #_^~ '" ü中"""
FOLDER = "[a=<b>&$%_}"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.elements, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append((self.elements[-1][0] if self.elements else "", text))

    def within(self, *tags):
        return [text for tag, text in self.texts if tag in tags and text.strip()]


def program(*names):
    return next(filter(None, map(shutil.which, names)), None) or pytest.skip(f"{names[0]} is not installed")


def copy_of(name, folder, **changes):
    shutil.copytree(STORED / name, folder)
    report = json.loads((folder / "report.json").read_text())
    (folder / "report.json").write_text(json.dumps(report | changes))
    return folder


@pytest.fixture(scope="module")
def marked_up(tmp_path_factory):
    """Both documents for two runs, with markup in a folder's name, a scheme, a label, an id and a note."""
    root = tmp_path_factory.mktemp("report")
    changes = {
        "scheme": "</text><b>|}",
        "notes": [MARKUP],
        "links": [{"name": MARKUP, "busy": 0.5, "bytes": 1}],
    }
    folders = [copy_of("run-0.3.0", root / FOLDER, **changes), copy_of("run-0.3.0", root / "other")]
    command(
        folders, root / "out", formats=["html,latex"], label=[f"other=*{MARKUP[:50]}", f"hit_ratio={MARKUP}"]
    )
    return root / "out"


def test_in_a_browser_the_page_is_whole_loads_nothing_and_keeps_markup_as_text(marked_up, tmp_path):
    options = ["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"]
    options += [
        "--disable-quic",
        "--disable-component-update",
        "--disable-sync",
        f"--user-data-dir={tmp_path}",
    ]
    options += ["--host-resolver-rules=MAP * ~NOTFOUND", *["--no-sandbox"] * (os.geteuid() == 0)]
    browser = [
        program("chromium", "google-chrome"),
        *options,
        "--dump-dom",
        (marked_up / "report.html").as_uri(),
    ]
    page = Page(
        subprocess.run(browser, capture_output=True, encoding="utf-8", check=True, timeout=200).stdout
    )

    tags = [tag for tag, _ in page.elements]
    assert (tags.count("svg"), {"script", "img", "link", "iframe"} & {*tags}) == (2, set())
    ids = [attributes["id"] for _, attributes in page.elements if "id" in attributes]
    assert len(ids) == len(set(ids))
    for _, attributes in page.elements:
        for name, value in attributes.items():
            targets = [value] if name.endswith(("href", "src")) else re.findall(r"url\((.*?)\)", value)
            assert all(target.removeprefix("#") in ids for target in targets)

    assert {"Findings", "Warnings", "Tables", "Faults", "Plots", "To repeat this"} <= {
        *page.within("h2", "h3")
    }
    assert {FOLDER, "</text><b>|}", f"{MARKUP} (%)"} <= {*page.within("td", "th")}
    assert {FOLDER, "Scheme </text><b>|}", f"*{MARKUP[:50]}"} <= {*page.within("text")}
    assert MARKUP in page.within("li")
    assert f"{MARKUP} used 50.0% of its bandwidth" in page.within("dd")


def test_the_tables_compile_and_no_text_is_taken_for_a_command(marked_up):
    letters = "".join(map(chr, [*range(0x250), *range(0x3B1, 0x3CA), 0x2014, 0x1F600]))
    document = r"\documentclass{article}\begin{document}\input{table}" + escaped(letters) + r"\end{document}"
    (marked_up / "paper.tex").write_text(document, encoding="utf-8")
    latex = [
        program("pdflatex"),
        "-halt-on-error",
        "-interaction=nonstopmode",
        "-no-shell-escape",
        "-draftmode",
    ]
    done = subprocess.run([*latex, "paper.tex"], cwd=marked_up, capture_output=True, errors="replace")
    assert done.returncode == 0, done.stdout
    table = (marked_up / "table.tex").read_text(encoding="utf-8")
    assert r"\textbackslash{}input\{x\}" in table
    assert r"{[}a=\textless{}b\textgreater{}\&\char36{}\%\_\} & 15.4 &" in table


@pytest.mark.parametrize(
    ("stored", "version", "offload"),
    [("report-1.json", "0.1.0", "43.0"), ("sweep-1", "0.1.0", "47.6 ±17.4"), ("run-0.2.0", "0.2.0", "14.5")],
)
def test_a_folder_of_an_earlier_release_gives_a_page(stored, version, offload, tmp_path):
    if stored.endswith(".json"):
        shutil.copy(STORED / stored, tmp_path / "report.json")
    command(
        [tmp_path if stored.endswith(".json") else STORED / stored],
        tmp_path,
        plot=["hit_ratio"] * ("sweep" in stored),
    )
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert offload in Page(html).within("td")
    assert f"edgecache {version}," in html
    assert ("<svg" in html, "paper-printed" in html) == ("sweep" in stored,) * 2


@pytest.mark.parametrize("several", [False, True])
def test_the_scenarios_and_the_command_on_the_page_repeat_a_sweep(several, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("launch.plots.sweep._plot_metric", lambda *_: None)
    small = {
        "workload.users": 6,
        "workload.contents": 30,
        "workload.requests": 100,
        "workload.history": 100,
        "learning.shrink": False,
    }
    scenario = api.change_scenario("demo", small | {"network.base_stations": 2, "seed": 5})
    if several:
        scenario = {"a.b c": api.change_scenario(scenario, {"workload.taste": 0.1}), "007": scenario}
    api.sweep(scenario, ["none", "mpc"], {"network.bs_cache": [["5%", "40%"], "30%"]}, 2, out="first", jobs=1)
    command([Path("first")])
    *texts, typed = Page(Path("first/report.html").read_text(encoding="utf-8")).within("pre")
    for name, text in zip(scenario if several else ["scenario"], texts, strict=True):
        Path(f"{name}.toml").write_text(text)
    build_app()([*shlex.split(typed)[1:], "--out", "again", "--jobs", "1"], standalone_mode=False)
    assert Path("again/points.csv").read_text() == Path("first/points.csv").read_text()


@pytest.mark.parametrize(
    ("changes", "options", "cause"),
    [
        ({"tiers": {"local": 3}}, {}, "report.json is not as edgecache wrote it"),
        ({}, {"formats": ["pdf"]}, "'pdf' is not one of html, latex"),
        ({}, {"baseline": "lru"}, "is for the folder of a sweep"),
    ],
)
def test_what_gives_no_page_is_refused_with_the_cause(changes, options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        command([copy_of("run-0.2.0", tmp_path / "run", **changes)], **options)
    assert not (tmp_path / "run" / "report.html").exists()
