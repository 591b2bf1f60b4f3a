import json

from launch.results.notes import notes_of, with_warnings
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
