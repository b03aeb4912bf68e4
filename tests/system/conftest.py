import os
import pathlib
import tempfile

import harness
import pytest
from guard_kit import GuardedSite
from harness import Site
from host_kit import Host


@pytest.fixture(autouse=True)
def allow_shared_data_if_marked(request, monkeypatch):
    is_marked = request.node.get_closest_marker("shared_data") is not None
    monkeypatch.setattr(harness, "may_read_shared_data", is_marked)


@pytest.fixture
def site(tmp_path):
    """A scratch folder with no ledger yet. Its servers end with the test."""
    site = Site(tmp_path)
    yield site
    for server in site.servers:
        server.kill()


@pytest.fixture
def host():
    """A site where `nobody` owns the ledger's folder. Only root can enter pytest's own folders."""
    assert os.geteuid() == 0, "acting as a second user needs root"
    with tempfile.TemporaryDirectory() as folder:
        host = Host(pathlib.Path(folder))
        yield host
        for process in [*host.processes, *(server.process for server in host.servers)]:
            process.kill()
            process.wait()


@pytest.fixture
def guarded():
    """A site with a scratch file system to guard, and no ledger yet."""
    assert os.geteuid() == 0, "guarding a file system needs root"
    with tempfile.TemporaryDirectory() as folder:
        site = GuardedSite(pathlib.Path(folder))
        yield site
        site.close()
