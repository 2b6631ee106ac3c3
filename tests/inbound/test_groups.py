"""One fault has one group, wherever the code lies and whatever the message says."""

import sys
from importlib import import_module

import httpx
import pytest

import errtrace
from errtrace.rules.groups import group_of
from tests.support.telemetry import facts

SOURCE = """
def get(key):
    return [{}[each] for each in [key]]

def put(key):
    return {}[key]

def parse(key):
    return int(key)
"""


@pytest.fixture
def group(service):
    def of(handler):
        service.otel.exporter.clear()
        service.handle(handler)
        span, found = service.otel.server(), service.server()["failure.group"]
        assert service.otel.logs[-1]["failure_group"] == found
        # A span from before there were groups gives the same one.
        event = next((each.attributes for each in span.events if each.name == "exception"), {})
        assert (
            group_of(span.attributes, event.get("exception.type"), event.get("exception.stacktrace")) == found
        )
        return found

    return of


@pytest.fixture
def deploy(tmp_path, monkeypatch):
    def load(release, package, source=SOURCE):
        (folder := tmp_path / release / package).mkdir(parents=True)
        (folder / "__init__.py").touch()
        (folder / "views.py").write_text(source)
        monkeypatch.syspath_prepend(folder.parent)
        try:
            return import_module(f"{package}.views")
        finally:
            del sys.modules[package], sys.modules[f"{package}.views"]

    return load


def test_a_crash_goes_by_its_type_and_the_applications_frames(group, deploy, service):
    def crash(function, key="a"):
        return group(lambda: function(key))

    orders = deploy("1", "orders")
    first = crash(orders.get)
    assert service.server()["exception.raised_at"].startswith("orders/views.py:3 in ")
    assert crash(deploy("2", "orders", "\n\n" + SOURCE).get, "another message") == first
    others = [crash(orders.put), crash(orders.parse), crash(orders.get, []), crash(deploy("1", "users").get)]
    assert len({first, *others}) == 5
    assert service.otel.counts("errtrace.failures", "errtrace.failure.group")[first] == 2


def test_a_dependency_goes_by_its_name_cause_and_code(group, upstream):
    def post(name, url):
        with errtrace.dependency(name):
            httpx.post(url, verify=False).raise_for_status()

    first = group(lambda: post("payments", upstream.reply(500)))
    assert group(lambda: [post("payments", upstream.reply(502))]) == first
    others = [("mail", upstream.reply(500)), ("payments", upstream.url("hang_up"))]
    assert len({first, *(group(lambda each=each: post(*each)) for each in others)}) == 3


def test_the_rest_go_by_class_route_and_code(group, service):
    def refuse(failure):
        def handler():
            raise failure

        return group(handler)

    first = refuse(errtrace.Conflict("taken", message="one"))
    assert refuse(errtrace.Conflict("taken", message="two")) == first
    assert len({first, refuse(errtrace.Conflict("stale")), refuse(errtrace.Rejected("taken"))}) == 3
    assert "exception.raised_at" not in facts(service.otel.server())
    assert service.otel.counts("errtrace.route_requests", "http.route") == {"/": 4}


def test_the_hashes_never_change():
    trace = 'File "/srv/app.py", line 3, in pay\n  File "/env/site-packages/lib/core.py", line 9, in run\n'
    assert group_of({"errtrace.failure.class": "internal"}, "KeyError", trace) == "4489435c36c5"
    assert (
        group_of({"errtrace.failure.class": "conflict", "http.route": "/orders"}, None, None)
        == "ca162ec7c6be"
    )


@pytest.mark.parametrize("chained", [False, True])
def test_a_stack_that_a_message_quotes_is_not_the_applications(group, chained):
    def crash(message):
        def handler():
            raise ValueError(message) from (KeyError() if chained else None)

        return group(handler)

    quoted = 'failed:\nTraceback (most recent call last):\n  File "/jobs/a.py", line 3, in load\nOSError'
    assert crash("the script failed") == crash(quoted)


def test_faults_that_one_place_wraps_stay_apart(group, deploy):
    views = deploy("1", "shop")

    def wrapped(function, key):
        def handler():
            try:
                function(key)
            except Exception as error:
                raise RuntimeError from error

        return group(handler)

    assert wrapped(views.put, "a") == wrapped(views.put, "b") != wrapped(views.parse, "a")
