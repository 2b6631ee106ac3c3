import pytest

from tests.support.clients import CLIENTS
from tests.support.handler_service import Service
from tests.support.upstream import upstream_fixture  # noqa: F401


@pytest.fixture(params=CLIENTS)
def library(request):
    return request.param


@pytest.fixture
def service(otel):
    return Service(otel)
