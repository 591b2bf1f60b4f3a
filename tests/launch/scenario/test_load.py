import json

import pytest

from launch.commands import init
from launch.presets import presets
from launch.scenario.load import change_scenario, load_scenario, parse_value
from launch.scenario.scenario import Scenario
from protocol.errors import InputError

TEXT = """# Übung
scheme = "lru"
[workload]
kind = "trace"
log = "logs/a.csv"
columns = { content = ["x", 2] }
[[faults]]
at = "2s"
kind = "kill"
target = "bs:1"
"""


@pytest.fixture
def load(tmp_path):
    def load(text=TEXT, *overrides, scheme=None):
        path = tmp_path / "mine.toml"
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return load_scenario(path, scheme, overrides)

    return load


def test_paths_follow_the_file_but_those_of_set_follow_the_working_folder(load, tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    workload = load(TEXT, "workload.contacts=2024").workload
    assert (workload.log, workload.contacts) == (tmp_path / "logs/a.csv", tmp_path / "work/2024")


def test_set_reaches_tables_and_the_items_of_lists(load):
    changes = ["faults.0.at=5s", "faults.1.kind=pause", "faults.1.target=core", "workload.alpha.2=0"]
    scenario = load(TEXT, *changes, "links.bs.delay = 20ms", "network.bs_cache=10%", scheme="mpc")
    assert [(fault.at, fault.target) for fault in scenario.faults] == [(5, "bs:1"), (0, "core")]
    assert (scenario.workload.alpha, scenario.links.bs.delay) == ((0.9, 0.5, 0), 0.02)
    assert (scenario.network.bs_cache, scenario.scheme) == ("10%", "mpc")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("3", 3),
        ("true", True),
        ('"3"', "3"),
        ("[1, 2.5]", [1, 2.5]),
        ("5%", "5%"),
        ("2024-01-01", "2024-01-01"),
    ],
)
def test_a_value_is_toml_or_else_text(text, value):
    assert parse_value(text) == value


@pytest.mark.parametrize(
    "saved",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")),
        *(TEXT.replace("\n", end) for end in ("\r\n", "\r")),
        TEXT.replace("workload", "Workload").replace("log =", "LOG =").replace("trace", "Trace"),
    ],
)
def test_a_scenario_reads_the_same_however_it_was_saved(load, saved):
    assert load(saved) == load()


def test_a_report_repeats_its_run(load):
    scenario = load(TEXT, "network.link_capacity=unlimited")
    assert load(json.dumps({"format": 1, "scenario": scenario.model_dump(mode="json")})) == scenario
    assert change_scenario(scenario, {"seed": 9}) == scenario.model_copy(update={"seed": 9})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed = 1\nscheme = lru", r"mine\.toml: not valid TOML.*line 2"),
        ('[workload]\nlibrary = "C:\\Users"', "single quotes"),
        ("[network]\nbs_cashe = 1", r"mine\.toml: network: unknown key 'bs_cashe'; did you mean 'bs_cache'"),
        ("bs_cache = 1", r"unknown key 'bs_cache'; it belongs in \[network\]"),
        ("network = 3", "network: 3 should be a table"),
        ("[network]\nbase_stations = 9999", "network.base_stations: 9999 .* 256"),
        ("[workload]\nusers = 1e9", "workload.users: .* 200000"),
        ('[workload]\nlog = "a"', 'log is a key of kind = "trace"'),
        ('[workload]\nkind = "trace"', "needs log"),
        ("[workload]\nlearn = 1", "workload.learn: 1 is neither"),
        ('[workload]\nlibrary = "a"\n[testbed]\npayload_scale = 0.5', "payload_scale must be 1"),
        ('scheme = "optimised"', "did you mean 'optimized'"),
        ("seed = 1\nSEED = 2", "given twice"),
        ('{"format": 1}', "not the report.json"),
        ('{"format": 2, "scenario": {}}', "format 2"),
        ("a = " + "[" * 5000, "nested too deeply"),
    ],
)
def test_a_bad_scenario_gets_one_line_with_the_place_and_the_cause(load, text, message):
    with pytest.raises(InputError, match=message) as caught:
        load(text)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("override", "message"),
    [("seed", "dotted.key=VALUE"), ("faults.7.at=1", "list of 1"), ("scheme.x=1", "single value")],
)
def test_a_bad_set_is_refused(load, override, message):
    with pytest.raises(InputError, match=message):
        load(TEXT, override)


def test_presets_load_by_name_and_the_demo_is_the_default():
    assert load_scenario(None) == {name: load_scenario(name) for name in presets()}["demo"]
    with pytest.raises(InputError, match=r"no such file.*demo"):
        load_scenario("dmeo")


def test_init_writes_the_defaults_and_replaces_nothing_unasked(tmp_path):
    path = tmp_path / "new" / "s.toml"
    init.command(path)
    own = {"workload.requests": 5000, "testbed.rate": 150, "links.preset": "lte-tcp"}
    assert load_scenario(path) == change_scenario(Scenario(), own)
    assert "# The number of base stations (BSs).\nbase_stations = 10\n" in path.read_text()
    path.write_text("mine")
    with pytest.raises(InputError, match="--force"):
        init.command(path)
    assert path.read_text() == "mine"
    init.command(path, force=True)
    assert load_scenario(path).seed == 1


def test_a_preset_takes_effect_on_a_fully_written_scenario_and_the_users_own_keys_stay(load, tmp_path):
    def delays(scenario):
        return scenario.links.backhaul.delay, scenario.links.cellular.delay

    plain = load('[links.cellular]\ndelay = "7ms"')
    lte = change_scenario(plain, {"links.preset": "lte"})
    assert delays(lte) == (0.025, 0.007)
    assert change_scenario(lte, {"links.preset": "none"}) == plain
    assert delays(change_scenario(plain, {"links.backhaul.delay": 0, "links.preset": "lte"})) == (0, 0.007)
    report = json.dumps({"format": 1, "scenario": plain.model_dump(mode="json")})
    assert delays(load(report, "links.preset=lte")) == (0.025, 0.007)
    assert delays(load("[links.backhaul]\ndelay = 0", "links.preset=lte")) == (0, 0.01)
    assert delays(change_scenario(load(report), {"links.preset": "lte"})) == (0.025, 0.007)


def test_a_link_key_that_repeats_its_default_stays_through_later_changes_of_preset(load):
    scenario = change_scenario(load("[links.d2d]\nloss = 0"), {"seed": 2})
    d2d = change_scenario(scenario, {"links.preset": "lte"}).links.d2d
    assert (d2d.loss, d2d.delay) == (0, 0.003)


@pytest.mark.parametrize(
    ("version", "stored", "scheme", "advice"),
    [
        ("0.1.0", {"scheme": "paper"}, None, "--scheme paper-printed"),
        (
            "0.1.0",
            {"scheme": "mpc", "planner": {"stations": "paper"}},
            None,
            "planner.stations=paper-printed",
        ),
        ("0.1.0", {"scheme": "paper"}, "paper-printed", None),
        ("0.1.0", {"scheme": "mpc"}, "paper", None),
        ("0.2.0", {"scheme": "paper"}, None, None),
        ("0.10.0", {"scheme": "paper"}, None, None),
    ],
)
def test_only_an_older_report_of_paper_is_noted_as_paper_printed(load, version, stored, scheme, advice):
    report = {"format": 1, "versions": {"edgecache": version}, "scenario": stored}
    notes = " ".join(load(json.dumps(report), scheme=scheme).notes)
    assert advice in notes if advice else "paper-printed" not in notes
    assert ("from edgecache" in notes) == (version != "0.10.0")
