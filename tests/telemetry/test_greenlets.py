"""What errtrace asks of gevent, with a stand-in for it: the real one cannot be taken out of a process."""

import sys
from types import SimpleNamespace

import pytest

import errtrace
from errtrace.runtime.greenlets import where_it_may_wait
from errtrace.sources.store import StoreSource
from errtrace.telemetry import exporters
from tests.startup.services.plain import wsgi


@pytest.fixture
def gevent(monkeypatch):
    pooled, spawned = [], []

    def apply(function, args):
        pooled.append(function)
        return function(*args)

    hub = SimpleNamespace(threadpool=SimpleNamespace(apply=apply))
    module = SimpleNamespace(
        get_hub=lambda: hub, getcurrent=lambda: hub, spawn=spawned.append, pooled=pooled, spawned=spawned
    )
    monkeypatch.setitem(sys.modules, "gevent", module)
    monkeypatch.setitem(sys.modules, "gevent.monkey", SimpleNamespace(is_module_patched=lambda name: True))
    return module


def test_the_store_is_written_from_the_pool_of_real_threads(own_sdk, tmp_path, gevent):
    errtrace.instrument(wsgi)({"PATH_INFO": "/", "HTTP_X_REQUEST_ID": "pooled"}, lambda *details: None)
    errtrace.uninstrument()
    assert gevent.pooled
    assert StoreSource(tmp_path / ".errtrace" / "traces.db").find("pooled")


@pytest.mark.parametrize("signal", ["traces", "metrics"])
@pytest.mark.parametrize(("name", "pooled"), [("otlp_proto_grpc", 1), ("otlp_proto_http", 0)])
def test_of_the_network_exporters_only_grpc_needs_a_real_thread(monkeypatch, gevent, signal, name, pooled):
    monkeypatch.setattr(exporters, "exporter_class", lambda *which: lambda: SimpleNamespace(export=len))
    assert exporters.build(signal, name).export(["one", "two"]) == 2
    assert len(gevent.pooled) == pooled


def test_a_signal_handler_waits_anywhere_but_in_the_hub(gevent):
    done = []
    where_it_may_wait(lambda: done.append("in the hub"))
    gevent.getcurrent = object
    where_it_may_wait(lambda: done.append("in a request"))
    assert (done, len(gevent.spawned)) == (["in a request"], 1)
