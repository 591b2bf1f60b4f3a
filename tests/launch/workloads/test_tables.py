from collections import Counter

import pytest

from protocol.errors import InputError
from tests.launch.workloads.views import peers, rows, stays

TABLES = {
    "catalog": "content,size\nnews,100\nfilm,2500\nidle,7\n",
    "demand": "user,content,rate\nbob,film,1.5\nann,news,0.25\nann,news,0.25\n",
    "sharing": "provider,requester,probability\nann,bob,0.4\n",
    "association": "user,bs,probability\nbob,0,0.25\nbob,1,0.75\nann,2,1\n",
}


@pytest.fixture
def tables(tmp_path, build):
    def tables(save=str.encode, keys=None, **changed):
        for name, text in (TABLES | changed).items():
            (tmp_path / f"{name}.csv").write_bytes(save(text))
        return build(kind="tables", directory=tmp_path, **keys or {})

    return tables


def as_german_excel(text):
    header, rest = text.replace(",", ";").replace(".", ",").split("\n", 1)
    return f"Tabelle 1\n\n{header.title()}\n{rest};;\n".replace("\n", "\r\n").encode("utf-16")


@pytest.mark.parametrize("save", [str.encode, as_german_excel])
def test_the_lists_carry_the_tables_as_given(tables, save):
    workload = tables(save)
    planner_input = workload.planner_input
    assert (workload.users, workload.contents) == (["ann", "bob"], ["film", "idle", "news"])
    assert planner_input.observation.given
    assert planner_input.size.tolist() == [2500, 7, 100]
    assert list(zip(*planner_input.demand.columns(), strict=True)) == [(0, 2, -1, 0.5), (1, 0, -1, 1.5)]
    assert list(zip(*planner_input.encounters.columns(), strict=True)) == [(1, 0, 0.4)]
    assert stays(workload) == {("ann", 2): 1, ("bob", 0): 0.25, ("bob", 1): 0.75}


def test_requests_peers_and_cells_are_drawn_with_the_given_chances(tables):
    workload = tables(keys={"requests": 40_000})
    drawn = zip(rows(workload), peers(workload), workload.requests.station.tolist(), strict=True)
    share = {
        key: n / 40_000 for key, n in Counter((row[2], *peer, cell) for row, peer, cell in drawn).items()
    }
    expected = {("news", 2): 0.25, ("film", 0): 0.1125, ("film", 1): 0.3375}
    assert share == pytest.approx(expected | {("film", "ann", 0): 0.075, ("film", "ann", 1): 0.225}, abs=0.01)
    assert workload.requests.seconds == 40_000 / 2
    assert rows(tables(keys={"requests": 200})) == rows(workload)[:200] != rows(workload, workload.warmup)


def test_sharing_may_be_empty_and_learn_0_hides_the_demand(tables):
    workload = tables(keys={"learn": 0}, sharing="provider,requester,probability\n")
    assert (len(workload.planner_input.demand), len(workload.requests.peers), len(workload.requests)) == (
        0,
        0,
        5000,
    )


@pytest.mark.parametrize(
    ("name", "row", "message"),
    [
        ("catalog", "film,9", "catalog.csv, line 5: 'film' is listed twice"),
        ("catalog", "clip,0", "line 5: the size is not"),
        ("catalog", "Total,2607", "line 5: a row of totals"),
        ("demand", "bob,song,1", "demand.csv, line 5: catalog.csv does not list the content"),
        ("demand", "cy,film,1", "line 5: association.csv does not list the user"),
        ("demand", "bob,film,NaN", "line 5: the rate is not"),
        ("demand", "bob,film,1,5", "line 5: too many columns"),
        ("sharing", "bob,ann,1.2", "line 3: the probability is not"),
        ("sharing", "bob,bob,0.1", "line 3: a user is its own provider"),
        ("association", "cy,10,1", "line 5: bs is not 0 to 9"),
        ("association", "cy,1,0.5", "user 'cy' add up to 0.5"),
    ],
)
def test_a_bad_row_is_refused_with_its_place_and_cause(tables, name, row, message):
    with pytest.raises(InputError, match=message):
        tables(**{name: TABLES[name] + row})


def test_a_library_gives_the_catalog_its_files(tables, tmp_path):
    folder = tmp_path / "files"
    folder.mkdir()
    for name in ("film", "news"):
        (folder / name).write_text("abc")
    with pytest.raises(InputError, match="'idle', which is no file"):
        tables(keys={"library": folder})
    (folder / "idle").write_text("a")
    assert tables(keys={"library": folder}).planner_input.size.tolist() == [3, 1, 3]
