"""The requests that the demo sends."""

import sqlite3
import uuid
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
    #: A method and a path in place of those of a review.
    request: str | None = None
    #: Seconds until the client gives up.
    patience: float = 30

    def line(self) -> str:
        return self.request or f"POST /courses/{self.course}/reviews"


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
OUTAGE = Case("A dependency outage", body='{"rating": 5, "text": "[outage]"}')
BUG = Case("A bug that is new in this release", course=44)
HALF_DONE = Case("A commit, and then a payment timeout", request="POST /courses/42/learners/2001")
INCIDENTS = (Case("A database timeout", locks_database=True), OUTAGE, BUG, HALF_DONE)
#: No status code shows these.
UNSEEN = (
    Case("A job that fails after the answer", request="POST /courses/42/learners/7/withdrawal"),
    Case("A request that hangs", request="GET /receipts", patience=0.5),
)
TOUR = EXITS + INCIDENTS + UNSEEN
#: Learners from this one up have written no review.
FIRST_NEW_LEARNER = 100


def ordinary_day(first_learner: int) -> list[Case]:
    """Reviews that succeed, and a few that are turned away."""
    reviews = [Case("A review", learner=first_learner + number) for number in range(12)]
    return [*reviews, *EXITS[1:3], EXITS[-1]]


@contextmanager
def _write_lock(database: Path) -> Iterator[None]:
    """What a long migration or a stuck job does to a database."""
    with closing(sqlite3.connect(database)) as connection:
        connection.execute("BEGIN IMMEDIATE")
        yield


def connect(services: Services) -> httpx.Client:
    # A server may close its connection after a crash, so none is used twice. No proxy reaches loopback.
    return httpx.Client(base_url=services.api_url, headers={"Connection": "close"}, trust_env=False)


def send(client: httpx.Client, services: Services, case: Case) -> tuple[str, httpx.Response | None]:
    """The request's ID, and its response unless the client gave up."""
    request_id, (method, path) = str(uuid.uuid4()), case.line().split()
    headers = {"Content-Type": "application/json", "X-Request-ID": request_id}
    if case.learner is not None:
        headers["Authorization"] = f"Bearer learner-{case.learner}"
    with _write_lock(services.database) if case.locks_database else nullcontext():
        try:
            body = None if case.request else case.body
            return request_id, client.request(
                method, path, content=body, headers=headers, timeout=case.patience
            )
        except httpx.ReadTimeout:
            return request_id, None
