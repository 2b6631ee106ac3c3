"""Plain WSGI: the environ, the input stream, `start_response` and every kind of body."""

import copy
import io
import json
import pickle
import tempfile

from tests.stack.differential.case import SCENES, Ask, Watch, attempt, play, probe, saw, site
from tests.stack.differential.cases.telemetry import own_tracing

TEXT = [("Content-Type", "text/plain")]
LINES = b"one\ntwo\nthree"
PROTOCOLS = (
    "__iter__",
    "__next__",
    "__len__",
    "__enter__",
    "__getitem__",
    "read",
    "readinto",
    "seek",
    "fileno",
)
READERS = {
    "read": lambda stream: stream.read(len(LINES)),
    "pieces": lambda stream: [stream.read(2), stream.readline(), stream.read(9)],
    "lines": lambda stream: [next(lines := iter(stream)), next(lines)],
    "next": next,
    "readlines": lambda stream: stream.readlines(),
    "buffered": lambda stream: io.BufferedReader(stream).read(4),
    "text": lambda stream: io.TextIOWrapper(stream).readline(),
    "length": len,
}


def shape(thing):
    """How an object looks to code that inspects it."""
    return {
        "type": [type(thing), thing.__class__],
        "is": [isinstance(thing, kind) for kind in (io.IOBase, list, thing.__class__)],
        "has": [name for name in PROTOCOLS if hasattr(thing, name)],
        "true": attempt(bool, thing),
    }


def copies(mapping):
    """Whether a scope or an environ can be copied and written out, less what never could be."""
    ways = (copy.copy, copy.deepcopy, pickle.dumps, lambda value: json.dumps(value, default=str))
    return [sorted(key for key, value in mapping.items() if _fails(way, value)) for way in ways]


def _fails(way, value):
    try:
        way(value)
    except Exception:
        return True
    return False


class Export(io.BufferedReader):
    """1.6 MB of CSV, which notes whether it was sent line by line."""

    by_line = False

    def __init__(self):
        with tempfile.NamedTemporaryFile() as file:
            file.write(b"1234567,abcdefg\n" * 100_000)
            file.flush()
            super().__init__(io.FileIO(file.name))

    def __next__(self):
        if not self.by_line:
            self.by_line = True
            saw("the file was sent line by line")
        return super().__next__()


class Rows:
    def __init__(self, *rows):
        self.rows = rows

    def __iter__(self):
        return (play(row).encode() for row in self.rows)

    def __len__(self):
        return len(self.rows)

    def close(self):
        saw("body closed")


def stream(*scenes):
    with Watch("generator"):
        for scene in scenes:
            yield play(scene).encode()


def application(environ, start_response):
    _, kind, detail = environ["PATH_INFO"].split("/")
    if kind == "do":
        with Watch("handler"):
            body = play(detail).encode()
        start_response("200 OK", [*TEXT])  # wsgiref adds to the list that it is given
        return [body]
    own = [("x-REQUEST-id", "not an id"), ("X-Request-ID", "second")] if kind == "own-id" else []
    write = start_response("200 OK", [*TEXT, *own])
    if kind == "input":
        saw("input", shape(environ["wsgi.input"]))
        saw("read", attempt(READERS[detail], environ["wsgi.input"]))
        attempt(environ["wsgi.input"].read, len(LINES))  # unread bytes would reset the connection
    elif kind == "environ":
        saw("copies", copies(environ))
        saw("text", sorted(key for key, value in environ.items() if isinstance(value, str) and "." in key))
    elif kind == "write":
        write(b"written")
    elif kind == "file":
        return environ["wsgi.file_wrapper"](Export(), 65536)
    elif kind == "rows":
        return Rows(*detail.split(","))
    elif kind == "stream":
        return stream(*detail.split(","))
    elif kind == "late":
        play(detail)
    return (b"a", b"b") if kind == "tuple" else [b"fine"]


WITH_FILES = ("gunicorn", "waitress", "uwsgi")
#: When a body fails, Granian drops the connection at a point that varies.
STEADY = (*WITH_FILES, "hypercorn")


@site(
    "wsgi",
    *SCENES,
    *(Ask(f"/input/{reader}", body=LINES) for reader in READERS),
    Ask("/environ/", body=b""),
    Ask("/write/", servers=WITH_FILES),
    Ask("/file/", servers=WITH_FILES),
    Ask("/tuple/"),
    Ask("/own-id/"),
    Ask("/rows/ok"),
    Ask("/rows/ok,ok"),
    Ask("/rows/crash", None, crash=True, servers=STEADY),
    Ask("/stream/ok,ok"),
    Ask("/stream/ok,crash", None, servers=STEADY),
    Ask("/late/crash", None, crash=True),
)
def plain():
    return application


def unit_of_work(app):
    def middleware(environ, start_response):
        with Watch("outer middleware"):
            body = app(environ, start_response)
            saw("saved", shape(body))
            return body

    return middleware


@site("wsgi", *SCENES, Ask("/stream/ok"), Ask("/rows/ok"))
def inside_middleware():
    return unit_of_work(application)


@probe
def an_instrumented_application_is_still_itself():
    import inspect

    from tests.stack.differential.hosts import instrumented

    class Framework:
        app = "its own"

        def __call__(self, environ, start_response):
            return [environ]

        def __getitem__(self, key):
            return key

    original = Framework()
    app = instrumented(original)
    app.secret = "set afterwards"
    saw("object", [shape(app), original.secret, app.app, app["key"], app == original, vars(copy.copy(app))])
    saw("keywords", app(environ="given", start_response=None))
    function = instrumented(application)
    return function.__name__, inspect.isfunction(function), str(inspect.signature(function))


@site("wsgi", *SCENES, Ask("/stream/ok"))
def traced():
    from opentelemetry.instrumentation.wsgi import OpenTelemetryMiddleware

    return OpenTelemetryMiddleware(application, tracer_provider=own_tracing())
