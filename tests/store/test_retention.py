from errtrace.sources.protocol import Query
from errtrace.store.writer import StoreWriter
from tests.support.recorded import MB, ago, call, request, write

PADDING = {"padding": "x" * 500}


def traces(prefix, count, failure=None, **options):
    for number in range(count):
        server = request(f"{prefix}{number}", failure, more=PADDING, **options)
        yield from (call(server), server)


def size(path):
    return sum(file.stat().st_size for file in path.parent.glob("traces.db*") if "shm" not in file.name)


def test_old_traces_go_whole_failed_or_not(path, source):
    old, failed, long = request("old", at=ago(200)), request("f", "internal", at=ago(200)), request("long")
    write(path, [old, call(old), failed, call(long, after_ms=-200_000), long], max_age=100)
    assert [[span.kind for span in trace] for trace in source.traces(0, ago(0))] == [["client", "server"]]


def test_successes_go_before_older_failures_and_are_still_counted(path, source):
    writer = StoreWriter(path, max_age=3600, max_size=MB)
    recovered = request("recovered", at=ago(50))
    writer.write(
        [*traces("failed", 50, "validation", at=ago(60)), call(recovered, failure="dependency"), recovered]
    )
    for batch in range(20):
        writer.write(list(traces(f"ok{batch}-", 100)))
        assert size(path) <= MB
    writer.close()
    assert len(source.failures(Query(0, ago(0), limit=100))) == 50
    assert source.find("recovered") and source.find("ok19-99") and not source.find("ok0-0")
    assert {len(trace) for trace in source.traces(0, ago(0))} == {2}
    overview = source.overview(ago(300), ago(0))
    assert (overview.requests, overview.dependencies[0].calls) == (2051, 2051)


def test_in_a_storm_the_oldest_failures_go_and_a_request_in_flight_stays_whole(path, source):
    slow = request("slow", "dependency")
    storm = [list(traces(f"f{batch}-", 100, "internal", at=ago(30 - batch))) for batch in range(15)]
    write(path, [call(slow)], *storm, [slow], max_size=MB)
    assert source.find("f14-99") and not source.find("f0-0")
    assert [len(trace) for trace in source.find("slow")] == [2]


def test_a_trace_that_never_ends_does_not_push_failures_out(path, source):
    endless = request("endless")
    calls = [[call(endless, more=PADDING) for _ in range(200)] for _ in range(15)]
    write(path, [request("failed", "internal")], *calls, max_size=MB)
    assert source.find("failed") and size(path) <= MB


def test_a_lower_limit_shrinks_the_file(path, source):
    write(path, list(traces("ok", 3000)))
    assert size(path) > 3 * MB
    write(path, [request("last", "internal")], max_size=MB)
    assert size(path) <= MB and source.find("last")


def test_endless_new_names_stay_within_the_smallest_stores(path, source):
    def batch(second):
        servers = [request("a", route=f"/{second}/{n}/" + "r" * 80, at=ago(900 - second)) for n in range(50)]
        return servers + [call(server, f"host-{second}-{n}") for n, server in enumerate(servers)]

    write(path, [request("failed", "internal", at=ago(901))], *map(batch, range(40)), max_size=MB // 4)
    assert size(path) <= MB // 4 and source.find("failed")
    overview = source.overview(ago(1000), ago(0))
    assert overview.requests == 2001
    assert sum(each.calls for each in overview.dependencies) == 2000
