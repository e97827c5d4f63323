import matplotlib.pyplot as plt
import pytest


@pytest.fixture(autouse=True)
def _leave_no_trace(monkeypatch):
    """No plot may show itself, or change the style."""
    monkeypatch.setattr(plt, "show", lambda *_, **__: pytest.fail("show was called"))
    plt.get_backend()
    before = dict(plt.rcParams)
    yield
    plt.close("all")
    assert dict(plt.rcParams) == before
