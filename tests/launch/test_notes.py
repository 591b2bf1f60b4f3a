import json

import pytest

from launch import api
from launch.results.notes import merged_notes, notes_of, with_warnings
from launch.workloads.findings import Findings
from protocol.notes import WarningNote, warnings_among


def test_a_warning_stays_among_the_notes_and_is_still_one_when_read_back():
    written = with_warnings({"notes": ["Times are seconds.", WarningNote("The cache is empty.")]})
    report = json.loads(json.dumps(written))
    assert report == {
        "notes": ["Times are seconds.", "The cache is empty."],
        "warnings": ["The cache is empty."],
    }
    assert notes_of(report) == ["The cache is empty.", "Times are seconds."]
    assert warnings_among(notes_of(report)) == ("The cache is empty.",)


def test_no_note_of_an_earlier_version_is_hidden():
    report = {"notes": ["One."], "planner": {"notes": ["Two."]}}
    assert warnings_among(notes_of(report)) == ("One.", "Two.")


def test_a_sweep_merges_notes_that_differ_only_in_their_numbers():
    def wasted(share, size):
        return WarningNote(f"Padding takes {share} of a cache of {size}.")

    points = [
        [wasted("9%", "1.0 MiB"), "Of 1,200 rows, 3.", "bs:1 is idle in 1.log."],
        [wasted("40%", "512.0 KiB"), "Of 900 rows, 3.", "bs:2 is idle in 1.log."],
        [wasted("12.5%", "600.0 KiB")],
    ]
    merged = merged_notes(points)
    assert merged == [
        "Padding takes 9% to 40% of a cache of 512.0 KiB to 1.0 MiB.",
        "Of 900 to 1,200 rows, 3. (2 of 3 points)",
        "bs:1 is idle in 1.log. (1 of 3 points)",
        "bs:2 is idle in 1.log. (1 of 3 points)",
    ]
    assert warnings_among(merged) == (merged[0],)


@pytest.mark.parametrize(
    ("reason", "count", "warned"), [("status not 200", 300, 0), ("unreadable", 5, 0), ("unreadable", 50, 1)]
)
def test_skipped_rows_are_a_warning_if_many_downloads_are_lost(reason, count, warned):
    findings = Findings(rows=1000)
    findings.skips("log").add(reason, count, 1, "a row")
    assert (len(findings.all_notes()), len(warnings_among(findings.all_notes()))) == (1, warned)


@pytest.mark.parametrize(("command", "warned"), [("plan", 1), ("simulate", 0)])
def test_a_limit_of_the_prediction_is_a_warning_where_nothing_was_measured(command, warned):
    planner = {"notes": ["The prediction leaves that room out.", "Algorithm 1 converged"], "warnings": []}
    assert len(warnings_among(notes_of({"command": command, "planner": planner}))) == warned


def test_a_doubt_about_a_logs_columns_reaches_the_report_as_a_warning(tmp_path):
    rows = (f"{n},u{n},c{n % 7},{1000 + n % 7}\n" for n in range(200))
    (tmp_path / "log.csv").write_text("".join(["time,client,content,size\n", *rows]))
    (tmp_path / "log.toml").write_text('scheme = "none"\n[workload]\nkind = "trace"\nlog = "log.csv"\n')
    report = api.simulate(tmp_path / "log.toml")
    assert any("no 'client' comes twice" in note for note in report["warnings"])
    assert any(note.startswith("Generated") for note in {*report["notes"]} - {*report["warnings"]})
