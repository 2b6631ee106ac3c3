"""Datasette, a service written elsewhere on a framework of its own, with and without errtrace."""

import sqlite3
from contextlib import closing

from errtrace.sources.store import StoreSource
from tests.support.service import service

COMMAND = "datasette serve --immutable ../books.db --host 127.0.0.1 --port {port} --cors --secret fixed"
REQUESTS = {
    "GET /": None,
    "HEAD /": None,
    "GET /books/titles.csv?_stream=on": None,
    "GET /books/titles.json?_shape=array": None,
    "GET /-/static/app.css": None,
    "GET /books/titles/": None,
    "OPTIONS /books/titles": None,
    "GET /books/missing": "not_found",
    "GET /books.json?sql=drop+table+titles": "validation",
    "GET /-/permissions": "authorization",
    "PUT /books/titles": "validation",
}


def observe(folder, **options):
    folder.mkdir()
    with service(folder, COMMAND, **options) as running:
        headers = {"host": "books.test"}
        return running, {line: running.client.request(*line.split(), headers=headers) for line in REQUESTS}


def visible(response):
    headers = [pair for pair in response.headers.multi_items() if pair[0] not in ("date", "x-request-id")]
    return response.status_code, headers, response.content


def test_responses_differ_only_by_the_request_id(tmp_path):
    with closing(sqlite3.connect(tmp_path / "books.db")) as db, db:
        db.execute("create table titles (id integer primary key, name text)")
        db.executemany("insert into titles (name) values (?)", [(f"Volume {n}",) for n in range(2500)])
    _, plain = observe(tmp_path / "plain", launcher=())
    running, traced = observe(tmp_path / "traced")
    for line, failure_class in REQUESTS.items():
        assert "x-request-id" not in plain[line].headers
        if "sql=" not in line:  # that body states how long the query took
            assert visible(traced[line]) == visible(plain[line]), line
        assert visible(traced[line])[0] == visible(plain[line])[0]
        (trace,) = StoreSource(running.store).find(traced[line].headers["x-request-id"])
        (span,) = [each for each in trace if each.kind == "server"]
        assert span.attributes.get("errtrace.failure.class") == failure_class, line
