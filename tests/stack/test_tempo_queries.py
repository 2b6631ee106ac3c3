"""The Tempo source's queries against Grafana's grammar, which a stand-in cannot vouch for."""

from errtrace.sources.problems import problems
from errtrace.sources.protocol import Query
from errtrace.sources.tempo import TempoSource
from tests.stack.test_traceql import rejected
from tests.support.recorded import ago
from tests.support.tempo import serving


def test_every_query_parses():
    # No line break: this grammar, an editor's, lacks the escapes for control characters that Tempo takes.
    queries, odd = [], '"} || { \\ `é` \\'
    with serving(lambda path, query, headers: queries.append(query["q"]) or (200, {})) as url:
        source = TempoSource(url)
        source.find('Root=1-a.b+c|d"\\')
        source.complete(["a.b+c|d=", "0f8fad5b"])
        source.failures(Query(ago(60), ago(0)))
        source.failures(Query(ago(60), ago(0), odd, odd, odd, odd, odd))
        list(source.traces(ago(60), ago(0)))
        problems(source, Query(ago(60), ago(0), service=odd))
        problems(source, Query(ago(60), ago(0), dependency=odd))
        source.groups(Query(ago(60), ago(0), group=odd))
        source.sample(Query(ago(60), ago(0)))
    assert len(queries) == 17
    assert rejected(queries) == []
