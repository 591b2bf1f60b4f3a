from launch.bench import codec
from protocol.coding.mds import installed_codecs


def test_the_benchmark_has_a_row_for_each_codec(monkeypatch, capsys):
    monkeypatch.setattr(codec, "_CASES", [(4, 1)])
    codec.command(seconds=0.01)
    _, *rows = (line.split() for line in capsys.readouterr().out.splitlines())
    assert [row[:3] for row in rows] == [[name, "4", "1"] for name in installed_codecs()]
    assert all(int(speed.replace(",", "")) > 0 for row in rows for speed in row[3:])
