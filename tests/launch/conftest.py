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
