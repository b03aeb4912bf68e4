import pytest
from harness import Site


@pytest.fixture
def site(tmp_path):
    """A scratch folder with no ledger yet. Its servers end with the test."""
    site = Site(tmp_path)
    yield site
    for server in site.servers:
        server.kill()
