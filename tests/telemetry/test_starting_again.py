import flask
import pytest
from werkzeug.test import Client

import errtrace
from errtrace.sources.store import StoreSource


@pytest.mark.parametrize("undo", [errtrace.uninstrument, lambda: None], ids=["undone", "added-to"])
def test_a_second_instrument_moves_the_store_and_changes_the_share(own_sdk, tmp_path, undo):
    app = flask.Flask("shop")
    app.get("/fine")(lambda: "fine")
    errtrace.instrument(app, store="first.db")
    Client(app).get("/missing")
    undo()

    errtrace.instrument(app, store="second.db", keep_successes=0)
    failed, fine = (Client(app).get(path).headers["x-request-id"] for path in ("/missing", "/fine"))
    errtrace.uninstrument()

    second = StoreSource(tmp_path / "second.db")
    assert second.find(failed)
    assert not second.find(fine)
