import pytest

from tests.support.callers import service, upstream_fixture  # noqa: F401
from tests.support.databases import redis_fixture  # noqa: F401
from tests.support.remotes import grpc_server, smtp_server


@pytest.fixture(autouse=True)
def no_metadata_service(monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")


@pytest.fixture(scope="package")
def payments():
    with grpc_server() as server:
        yield server


@pytest.fixture(scope="package")
def mail():
    pytest.importorskip("aiosmtpd")
    with smtp_server() as server:
        yield server
