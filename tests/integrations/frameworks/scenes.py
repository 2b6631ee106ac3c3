"""What the handlers of every test application do, whatever the framework."""

import json
import socket
import sqlite3
import threading
from contextlib import closing

import httpx

import errtrace

SECRET = "hunter2"
#: Set by a test once it has seen a stream's first chunk.
seen_first = threading.Event()


class Legacy(Exception):
    def __init__(self, code=None):
        super().__init__(f"the password is {SECRET}")
        self.code = code


class Owned(errtrace.Conflict):
    """Every framework's application has a handler of its own for this one."""


def throw(error):
    raise error


def call_nobody():
    with socket.socket() as unused, httpx.Client(verify=False) as client:
        unused.bind(("127.0.0.1", 0))
        client.get(f"http://127.0.0.1:{unused.getsockname()[1]}/")


def time_out():
    with errtrace.dependency("ledger", timeout=0.3, repeatable=True):
        raise TimeoutError


def insert_twice():
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript("create table t (a unique); insert into t values (1), (1)")


def recover():
    try:
        time_out()
    except TimeoutError:
        return "fallback"


def record():
    errtrace.record(errtrace.Rejected("course_closed"))
    return "recorded"


def annotate():
    errtrace.annotate(user="ada@example.com", course_id=42)
    raise errtrace.Forbidden


SCENES = {
    "ok": lambda: "fine",
    "id": errtrace.request_id,
    "crash": lambda: throw(RuntimeError(f"postgres://app:{SECRET}@db.internal/app is down")),
    "malformed": lambda: throw(errtrace.Malformed()),
    "invalid": lambda: throw(
        errtrace.Invalid(fields=[errtrace.FieldError("a[0].b", "Too big.", "TOO_LONG")])
    ),
    "anonymous": lambda: throw(errtrace.Unauthenticated()),
    "forbidden": lambda: throw(errtrace.Forbidden()),
    "concealed": lambda: throw(errtrace.Concealed("not_enrolled")),
    "missing": lambda: throw(errtrace.NotFound()),
    "gone": lambda: throw(errtrace.Gone()),
    "conflict": lambda: throw(errtrace.Conflict("review_exists", f"password={SECRET}")),
    "rejected": lambda: throw(errtrace.Rejected("course_closed", detail="The course is closed.")),
    "throttled": lambda: throw(errtrace.RateLimited(retry_after=6.5)),
    "legacy": lambda: throw(Legacy("locked")),
    "owned": lambda: throw(Owned()),
    "refused": call_nobody,
    "timeout": time_out,
    "duplicate": insert_twice,
    "fallback": recover,
    "record": record,
    "annotate": annotate,
    "graphql": lambda: json.dumps({"errors": [{"message": "no", "extensions": {"code": "FORBIDDEN"}}]}),
}


def play(name):
    return SCENES[name]()


def chunks(name):
    yield b"data: first\n\n"
    if name == "crash":
        raise RuntimeError("half-way")
    if name == "refusal":
        raise errtrace.NotFound
    assert seen_first.wait(10), "the first chunk was held back"
    for _ in range(2000 if name == "endless" else 0):
        threading.Event().wait(0.005)
        yield b"data: more\n\n"
    yield f"data: {errtrace.request_id()}\n\n".encode()


def count(body):
    return str(len(json.loads(body)))
