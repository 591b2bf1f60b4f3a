def test_testbed_benchmark_measures_both_sides_of_each_row(lab):
    _, *rows = lab.call("bench", "testbed", "--seconds=0.1", "--rounds=1").splitlines()
    assert len(rows) == 9
    assert all(float(figure.replace(",", "")) > 0 for row in rows for figure in row.split()[-3:-1])
