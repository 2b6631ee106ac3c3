"""Groups from the store's tables of format 2."""

import json
import sqlite3

from errtrace.model.spans import SECOND
from errtrace.sources.groups import RECENT, Key, Tally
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

    # As one text, which is decoded several times faster than its thousands of values one by one.
    (packed,) = db.execute(
        "SELECT json_group_array(json_array(id, first_seen, last_seen, n, group_id, service, route, job,"
        f" release)) FROM group_series WHERE {'' if query.group else '+'}group_id IN"
        f" (SELECT id FROM groups WHERE {chosen})",
        given,
    ).fetchone()
    series = [(*row[:4], Key._make(row[4:])) for row in json.loads(packed)]
    # The first count of a wide tier begins before the period.
    counted = {
        number: key.group_id
        for number, first, last, _, key in series
        if last >= query.since and first <= query.until and tally.wants(key)
    }
    counts = dict.fromkeys(counted, 0)
    of_group = "AND series IN (SELECT id FROM group_series WHERE group_id = :group)" if query.group else ""
    for number, step, count in db.execute(
        "SELECT series, (start - :first) / :step, sum(n) FROM group_counts"
        f" WHERE width = :width AND start BETWEEN :first AND :last {of_group} GROUP BY 1, 2",
        given,
    ):
        if number in counted:
            counts[number] += count
            tally.add_to_trend(counted[number], step, count)
    for number, first, last, total, key in series:
        # This holds even where the counts have been thinned out.
        within = query.since <= first and last <= query.until and number in counted
        tally.add_series(key, first, last, total, total if within else counts.get(number, 0))

    for group in set(counted.values()):
        for time, request_id in db.execute(
            "SELECT time, request_id FROM failures CROSS JOIN spans ON spans.id = span"
            " WHERE group_id = :group AND time BETWEEN :since AND :until AND request_id IS NOT NULL"
            f" AND {_NARROWED} ORDER BY time DESC LIMIT {RECENT}",
            given | {"group": group},
        ):
            tally.add_recent(group, time, request_id)
    return tally
