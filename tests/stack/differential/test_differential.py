"""Compares each run with errtrace to the one without."""

import contextlib
import json
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from tests.stack.differential import runs
from tests.stack.differential.case import PROBES, SITES, discover
from tests.support import databases

pytest.importorskip("granian")
discover()

MODES = ("observe", "protect")
#: These describe the body, so they change with it.
OF_THE_BODY = {"content-type", "content-length", "transfer-encoding", "connection"}
SERVED = [
    (server, name)
    for server, (protocol, _) in runs.SERVERS.items()
    for name, case in SITES.items()
    if case.protocol == protocol and runs.asks(server, name)
]


@pytest.fixture(scope="module")
def results(request, tmp_path_factory):
    """The runs of a server, or of the probes for None, by mode. They hold the selected cases alone."""
    selected = [item.callspec.params for item in request.session.items if item.path == request.path]
    addresses, done = {}, {}

    def run_all(server):
        names = list(dict.fromkeys(each["name"] for each in selected if each.get("server") == server))
        for need in {need for name in names for need in (SITES if server else PROBES)[name].needs}:
            if (variable := f"DIFFERENTIAL_{need.upper()}") not in addresses:
                addresses[variable] = stack.enter_context(getattr(databases, f"{need}_server")()).url
        run = partial(runs.serve, server) if server else runs.run_probes
        modes = (None, *MODES)
        folders = [tmp_path_factory.mktemp(f"{server or 'probes'}-{mode or 'without'}") for mode in modes]
        # Runs that share a database take turns.
        shared = any((SITES if server else PROBES)[name].needs for name in names)
        with ThreadPoolExecutor(1 if shared else len(modes)) as pool:
            started = map(partial(pool.submit, run, names, addresses), folders, modes)
            return dict(zip(modes, started, strict=True))

    def of(server, mode):
        if server not in done:
            done[server] = run_all(server)
        without, with_errtrace = done[server][None].result(), done[server][mode].result()
        assert "errtrace step" not in with_errtrace.log
        return without, with_errtrace

    with contextlib.ExitStack() as stack:
        addresses["DIFFERENTIAL_ECHO"] = stack.enter_context(runs.echo_server())
        yield of


def observations(seen, original):
    """What was seen, less the keys that errtrace was free to add."""
    kept = []
    for index, (label, value, may_grow) in enumerate(seen):
        if may_grow and index < len(original) and original[index][2]:
            value = {key: value[key] for key in value if key in original[index][1]}
        kept.append([label, value])
    return kept


def comparable(reply, original):
    own_id = any(name.lower() == "x-request-id" for name, _ in original["headers"])
    varying = ("date",) if own_id else ("date", "x-request-id")
    # Some servers keep headers in a table that has no order, but repeats of one name keep theirs.
    headers = sorted(reply["headers"], key=lambda header: header[0].lower())
    return reply | {"headers": [header for header in headers if header[0].lower() not in varying]}


def outcome(run, without, key, ask):
    reply = run.replies[key] if ask.talk else comparable(run.replies[key], without.replies[key])
    seen = observations(run.seen[key], without.seen[key])
    return {"client": reply, "access log": run.logged.get(key), "application": seen}


def header(reply, wanted):
    return next((value for name, value in reply["headers"] if name.lower() == wanted), None)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("server", "name"), SERVED)
def test_site(server, name, mode, results):
    without, run = results(server, mode)
    differences = []
    for key, ask in runs.asks(server, name):
        expected, got = outcome(without, without, key, ask), outcome(run, without, key, ask)
        original, reply = without.replies[key], run.replies[key]
        if not ask.talk and ask.status is not None:
            # Given an exception, uWSGI closes the connection without a word.
            assert original["status"] in (ask.status, *([None] if ask.status == 500 else [])), without.log
            assert ask.status >= 500 or header(reply, "x-request-id"), f"errtrace did not see {key}"
        if mode == "protect" and ask.declared:
            expected, got = {"status": ask.declared}, {"status": reply["status"]}
        elif (
            mode == "protect"
            and ask.crash
            and (ask.status or "problem" in str(header(reply, "content-type")))
        ):
            assert header(reply, "content-type") == "application/problem+json", f"{key} is unprotected"
            assert json.loads(reply["body"])["status"] == reply["status"] >= 500
            kept = [each for each in expected["client"]["headers"] if each[0].lower() not in OF_THE_BODY]
            lost = [each for each, _ in kept if header(reply, each.lower()) is None]
            expected = {"lost headers": [], "application": expected["application"]}
            got = {"lost headers": lost, "application": got["application"]}
        differences += [
            f"{key}, {part}\n  without: {expected[part]!s:.3000}\n  {mode}: {got[part]!s:.3000}"
            for part in expected
            if got[part] != expected[part]
        ]
    if differences:
        pytest.fail("\n".join(differences), pytrace=False)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", PROBES)
def test_probe(name, mode, results):
    without, run = results(None, mode)
    original = without.seen[name]
    assert "returned" in [label for label, *_ in original], f"it fails even without errtrace: {original}"
    assert observations(run.seen[name], original) == observations(original, original)
