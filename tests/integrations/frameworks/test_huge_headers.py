"""Only the start of a request header is read, however much a server lets through."""

import pytest

from errtrace.inbound.request import LONGEST_HEADER
from errtrace.integrations.frameworks.asgi import AsgiExchange
from errtrace.integrations.frameworks.wsgi import WsgiExchange

HUGE = "a" * 10_000_000


def over_asgi(headers):
    raw = [(name.encode(), value.encode()) for name, value in headers]
    return AsgiExchange({"method": "GET", "path": "/", "headers": raw}, None, None, "ASGI")


def over_wsgi(headers):
    return WsgiExchange({"HTTP_" + name.upper().replace("-", "_"): value for name, value in headers}, "WSGI")


@pytest.mark.parametrize("exchange_of", [over_asgi, over_wsgi])
def test_a_huge_header_is_cut_and_the_others_are_whole(exchange_of):
    exchange = exchange_of([("x-request-id", HUGE), ("baggage", HUGE), ("baggage", HUGE), ("host", "shop")])
    cut = HUGE[:LONGEST_HEADER]
    assert exchange.header("baggage") == cut
    assert exchange.all_headers() == {"x-request-id": cut, "baggage": cut, "host": "shop"}
    assert len(exchange.request_id) == 36
