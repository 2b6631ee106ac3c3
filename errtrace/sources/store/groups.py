"""Groups from the store's tables of format 2."""

import json
import sqlite3

from errtrace.model.spans import SECOND
from errtrace.sources.groups import RECENT, Tally
from errtrace.sources.query import Query

_NARROWED = "(:service IS NULL OR service = :service) AND (:route IS NULL OR route = :route)"


def read_groups(db: sqlite3.Connection, query: Query, buckets: int) -> Tally:
    tiers = dict(db.execute("SELECT width, complete_from FROM group_tiers"))
    whole = [width for width, complete_from in tiers.items() if complete_from <= query.since // SECOND]
    width = min(whole, default=max(tiers))
    tally = Tally(query, buckets, width)
    given = {
        "group": query.group or None,
        "service": query.service or None,
        "route": query.route or None,
        "since": query.since,
        "until": query.until,
        "width": width,
        "first": tally.start // SECOND,
        "last": query.until // SECOND,
        "step": tally.step // SECOND,
    }
    for row in db.execute("SELECT service, release, first_seen FROM releases"):
        tally.add_release(*row)
    chosen = "id = :group" if query.group else "last_seen >= :since AND first_seen <= :until"
    known = db.execute(
        f"SELECT id, failure_class, facts, first_seen, last_seen, n, back_at FROM groups WHERE {chosen}",
        given,
    ).fetchall()
    for row in known:
        tally.add_group(*row)

    # The first count of a wide tier begins before the period, so a series that ended by then is left out.
    counted = f"last_seen >= :since AND first_seen <= :until AND {_NARROWED}"
    if query.group:
        counted += " AND group_id = :group"
    period = "width = :width AND start BETWEEN :first AND :last"
    of_period = f"group_counts CROSS JOIN group_series ON id = series WHERE {period} AND {counted}"
    trends = f"SELECT group_id, (start - :first) / :step, sum(group_counts.n) FROM {of_period} GROUP BY 1, 2"
    for row in db.execute(trends, given):
        tally.add_to_trend(*row)

    # A series that lies within the period has its count even where the counts have been thinned out.
    within = "first_seen >= :since AND last_seen <= :until"
    partly = f"SELECT id, sum(group_counts.n) FROM {of_period} AND NOT ({within}) GROUP BY 1"
    counts = dict(db.execute(partly, given))
    # As one text, which is decoded several times faster than its thousands of values one by one.
    (packed,) = db.execute(
        "SELECT json_group_array(json_array(group_id, service, route, job, release, id, first_seen,"
        f" last_seen, n, n * ({within} AND {_NARROWED}))) FROM group_series"
        f" WHERE group_id IN (SELECT id FROM groups WHERE {chosen})",
        given,
    ).fetchone()
    for group, service, route, job, release, number, first, last, total, count in json.loads(packed):
        key = group, service, route, job, release
        tally.add_series(key, first, last, total, count or counts.get(number, 0))

    for group, *_ in known:
        for time, request_id in db.execute(
            "SELECT time, request_id FROM failures CROSS JOIN spans ON spans.id = span"
            " WHERE group_id = :group AND time BETWEEN :since AND :until AND request_id IS NOT NULL"
            f" AND {_NARROWED} ORDER BY time DESC LIMIT {RECENT}",
            given | {"group": group},
        ):
            tally.add_recent(group, time, request_id)
    return tally
