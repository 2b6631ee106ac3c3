import pytest

from tests.support.clients import HIGH_LEVEL
from tests.support.handler_service import Service
from tests.support.upstream import upstream_fixture  # noqa: F401


@pytest.fixture(params=HIGH_LEVEL)
def library(request):
    return request.param


@pytest.fixture
def service(otel):
    return Service(otel)
