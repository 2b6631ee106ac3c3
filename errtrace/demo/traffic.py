"""Gentle traffic, so that the viewer has something live to show."""

import random
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import httpx

from errtrace.demo.cases import EXITS, FIRST_NEW_LEARNER, INCIDENTS, Case, connect, send
from errtrace.demo.services import Services

#: With one request a second at most, a demo that is left open does not fill the store.
MINUTES = 30
_SLOW = Case("A slow dependency", body='{"rating": 3, "text": "[slow]"}')


def mixture() -> Iterator[Case]:
    """Mostly successes, as in life."""
    chance = random.Random(42)
    for number in range(MINUTES * 60):
        success = Case("A review", learner=FIRST_NEW_LEARNER + number)
        kinds = [success, chance.choice(EXITS), chance.choice((*INCIDENTS, _SLOW))]
        yield chance.choices(kinds, weights=(70, 22, 8))[0]


@contextmanager
def live_traffic(services: Services) -> Iterator[None]:
    stop = threading.Event()

    def run() -> None:
        with connect(services) as client:
            for case in mixture():
                # Ctrl+C reaches the services too, and they may be gone first.
                with suppress(httpx.TransportError, sqlite3.Error):
                    send(client, services, case)
                if stop.wait(1.0):
                    return

    thread = threading.Thread(target=run, name="demo traffic", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(5)
