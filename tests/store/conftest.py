import pytest

from errtrace.sources.store import StoreSource
from errtrace.store.writer import StoreWriter
from tests.support.recorded import MB


@pytest.fixture
def path(tmp_path):
    return tmp_path / ".errtrace" / "traces.db"


@pytest.fixture
def writer(path):
    writer = StoreWriter(path, max_age=86400, max_size=64 * MB)
    yield writer
    writer.close()


@pytest.fixture
def source(path):
    return StoreSource(path)
