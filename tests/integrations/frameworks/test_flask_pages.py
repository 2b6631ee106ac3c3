import flask
import pytest
from werkzeug.test import Client

import errtrace
import errtrace.testing


@pytest.mark.parametrize(("path", "kind"), [("/missing", "not_found"), ("/taken", "conflict")])
def test_an_error_page_is_recorded_although_the_test_client_never_reads_it(otel, path, kind):
    app = errtrace.instrument(flask.Flask("shop"))
    app.get("/taken")(lambda: flask.abort(409))
    with errtrace.testing.capture() as seen:
        response = Client(app).get(path)
    seen.assert_failed(response, kind)
    assert otel.server().attributes["errtrace.response.format"] == "html"
    assert response.text.startswith("<!doctype html>")
