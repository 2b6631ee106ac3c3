"""A stand-in for Tempo, after its HTTP documentation, and a bare server for scripted answers."""

import base64
import contextlib
import json
import random
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from errtrace.model.spans import SECOND
from tests.support.recorded import otlp_json


@contextlib.contextmanager
def serving(answer):
    """Yield the URL of a server. `answer(path, query, headers)` gives a status, a body and maybe headers."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            url = urlsplit(self.path)
            status, body, *headers = answer(url.path, dict(parse_qsl(url.query)), self.headers)
            self.send_response(status)
            for name, value in dict(*headers).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())

        def log_message(self, *arguments):
            pass

    class Server(ThreadingHTTPServer):
        request_queue_size = 64

    with Server(("127.0.0.1", 0), Handler) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
            thread.join()


def tempo(spans, *, tenant=None, token=None, oversized=(), hidden_seconds=0):
    """Serve the spans. A search returns any of its matches, not the newest, as Tempo's does."""
    traces = {}
    for span in spans:
        traces.setdefault(span.trace_id, []).append(span)

    def answer(path, query, headers):
        if token and headers["Authorization"] != f"Bearer {token}":
            return 401, f"bad credentials {headers['Authorization']}"
        if tenant and headers["X-Scope-OrgID"] != tenant:
            return 401, "no org id"
        if path == "/api/search":
            if hidden_seconds:
                query["end"] = min(int(query["end"]), int(time.time()) - hidden_seconds)
            return _search(traces, query)
        if path.rpartition("/")[2] in oversized:
            return 422, "trace exceeds max size"
        if path.startswith("/api/traces/") and (trace := traces.get(path.rpartition("/")[2])):
            return 200, {"batches": otlp_json(trace, identifier=_base64, enums=True)}
        return 404, "not found"

    return serving(answer)


def _base64(identifier):
    return base64.b64encode(bytes.fromhex(identifier)).decode()


def _search(traces, query):
    start, end = int(query["start"]), int(query["end"])
    if not 0 < end - start <= 168 * 3600:
        return 400, "range specified by start and end is unusable"
    try:
        matches = _traceql(query["q"])
    except (ValueError, SyntaxError):
        return 400, "invalid TraceQL query"
    found = [
        {"traceID": trace_id.lstrip("0"), "startTimeUnixNano": str(min(span.start for span in trace))}
        for trace_id, trace in traces.items()
        if any(
            span.start // SECOND <= end and span.end // SECOND >= start and matches(span) for span in trace
        )
    ]
    random.Random(0).shuffle(found)
    return 200, {"metrics": {}} | ({"traces": found[: int(query["limit"])]} if found else {})


def _traceql(text):
    """One span selector of comparisons joined by &&, || and brackets, as a predicate."""
    comparisons = []

    def take(found):
        field, operator, value = found.groups()
        comparisons.append(
            (field, operator, value if value.isalpha() and value != "true" else json.loads(value))
        )
        return f"v[{len(comparisons) - 1}]"

    shape = re.sub(r'([\w.]+) (=~|!=|=) ("(?:[^"\\]|\\.)*"|true|server|consumer|error)', take, text)
    if not re.fullmatch(r"\{(?:v\[\d+\]|&&|\|\||[() ])+\}", shape):
        raise ValueError(text)
    code = compile(shape[1:-1].strip().replace("&&", "and").replace("||", "or"), "TraceQL", "eval")

    def holds(span, field, operator, wanted):
        own = {"kind": span.kind, "resource.service.name": span.service, "status": span.error and "error"}
        value = own.get(field, span.attributes.get(field.removeprefix("span.")))
        if operator == "=~":
            return isinstance(value, str) and re.fullmatch(wanted, value)
        return (value == wanted) == (operator == "=")

    return lambda span: eval(code, {"v": [holds(span, *each) for each in comparisons]})
