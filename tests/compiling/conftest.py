import pytest

from jaxburr.compiling import cache


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache."""
    monkeypatch.setenv("JAXBURR_CACHE_DIR", str(tmp_path / "cache"))
    assert cache.objection(tmp_path / "cache") is None
    return tmp_path / "cache"
