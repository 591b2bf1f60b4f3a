import pytest
from matplotlib.figure import Figure


@pytest.fixture
def figures(monkeypatch):
    """Each figure by the name of its file, kept and not rendered, since rendering takes most of the time."""
    kept = {}

    def keep(figure, path, **options):
        kept[path.stem] = figure
        path.touch()

    monkeypatch.setattr(Figure, "savefig", keep)
    return kept


@pytest.fixture
def dask(tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
        processes=False,
        protocol="tcp://",
        n_workers=2,
        threads_per_worker=1,
        local_directory=tmp_path / "dask",
    ) as started:
        yield started
