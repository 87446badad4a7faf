import socket

import pytest
from sets_support import serving


@pytest.fixture
def cache_dir(tmp_path, monkeypatch):
    monkeypatch.setenv("P300DL_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def server(cache_dir):
    with serving() as running:
        yield running


@pytest.fixture
def moabb_cache(tmp_path, monkeypatch):
    """MOABB's folder of downloads, with no way to add to it."""

    def refuse(*_):
        raise OSError("tests do not use the network")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "upstream")
    for name in ("MNE_DATA", "MNE_DATASETS_BNCI_PATH", "_MNE_FAKE_HOME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    return tmp_path
