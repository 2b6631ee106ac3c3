"""The requests that the demo sends."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path

import httpx

from errtrace.demo.services import Services


@dataclass(frozen=True, slots=True)
class Case:
    title: str
    body: str = '{"rating": 5, "text": "Worth the time."}'
    course: int = 42
    #: None sends no token.
    learner: int | None = 2
    locks_database: bool = False


#: Failures that are part of normal use: nobody should be paged for these.
EXITS = (
    Case("A malformed body", body='{"rating": 5,'),
    Case("A bad rating", body='{"rating": 11}'),
    Case("No token", learner=None),
    Case("A learner who is not enrolled", learner=9999),
    Case("An unknown course", course=999),
    Case("A closed course", course=43),
    Case("A duplicate review", learner=1),
)
INCIDENTS = (
    Case("A database timeout", locks_database=True),
    Case("A dependency outage", body='{"rating": 5, "text": "[outage]"}'),
    Case("A bug", course=44),
)
TOUR = EXITS + INCIDENTS


@contextmanager
def _write_lock(database: Path) -> Iterator[None]:
    """What a long migration or a stuck job does to a database."""
    with closing(sqlite3.connect(database)) as connection:
        connection.execute("BEGIN IMMEDIATE")
        yield


def connect(services: Services) -> httpx.Client:
    # A server may close its connection after a crash, so none is used twice. No proxy reaches loopback.
    return httpx.Client(
        base_url=services.api_url, headers={"Connection": "close"}, timeout=30, trust_env=False
    )


def send(client: httpx.Client, services: Services, case: Case) -> httpx.Response:
    headers = {"Content-Type": "application/json"}
    if case.learner is not None:
        headers["Authorization"] = f"Bearer learner-{case.learner}"
    with _write_lock(services.database) if case.locks_database else nullcontext():
        return client.post(f"/courses/{case.course}/reviews", content=case.body, headers=headers)
