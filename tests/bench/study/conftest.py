import pytest


@pytest.fixture
def no_plot(monkeypatch):
    """Skip the convergence plot, which takes longer than these studies."""
    monkeypatch.setattr(
        "gaopt._bench.report.convergence_plots.save_convergence", lambda records, path: path.write_bytes(b"")
    )
