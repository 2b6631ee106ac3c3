"""What can befall a fleet, with the alerts that must fire and the notifications that people must get.

promtool checks the alerts, and a real Alertmanager what becomes of them. An alert is written as
"Name severity", then any of dependency=, environment=, route=, group=, name= and job= (else "shop").
"""

from dataclasses import dataclass, field

from tests.stack.fleet import Job, Overdue, Request, process, recycled, without

#: The minute at which trouble begins, unless a situation says otherwise.
ONSET = 65
OK, REFUSED = ("db", "none", ""), ("db", "dependency", "refused")
HEALTHY = {"none": 600, OK: 600}
DOWN = {"dependency": 600, REFUSED: 600}
STEADY = {"none": 510, "validation": 90}
CRASHING = {"none": 10, "internal": 90}
CHECKOUT = Request(route="/checkout", method="POST")
PROBE = Request(route="/healthz")


@dataclass
class Situation:
    series: list
    #: Exactly these fire `within` minutes after the onset, and no other page ever does.
    alerts: list = field(default_factory=list)
    within: int = 20
    #: For each notification, its receiver and the indexes of its alerts.
    heard: list = field(default_factory=list)
    #: Minutes after the onset at which it is fixed. No page may be left 20 minutes later.
    fixed: int = 0
    onset: int = ONSET


def then(*phases, usual=HEALTHY, **options):
    return process((ONSET, usual), *phases, **options)


def fleet(*members):
    return [one for member in members for one in member]


def checkout(kind, count, dependency="", calls=None):
    failed = Request(kind, "/checkout", dependency, method="POST")
    usual = {"none": 3000, Request(route="/checkout"): 300}
    working = usual | {CHECKOUT: count}
    return then((25, usual | {failed: count} | (calls or {})), (20, working), usual=working)


def outage(*where, burn=True):
    names = ["DependencyOutage page", *["DependencyOutage ticket", "DependencyBurnRate page"] * burn]
    return [" ".join([name, "dependency=db", *where]) for name in names]


STAGING = then((45, HEALTHY), name="s", environment="staging")
NO_CACHE = HEALTHY | {("cache", "dependency", "refused"): 6000}
BUG = Request("internal", group="0ld")
SERVICE, DEPENDENCY = "service-pager", "dependency-pager"

TROUBLE = {
    **{
        f"a crash loop of {life} minutes in every {every}": Situation(
            then() + recycled(CRASHING, life=life, every=every, start=ONSET, end=ONSET + 20),
            ["InternalBurnRate page"],
            10,
            [(SERVICE, 0)],
        )
        for life, every in ((1, 1), (2, 2), (1, 4))
    },
    "a service that never did anything but crash": Situation(
        recycled(CRASHING, life=1, start=0, end=20), ["InternalBurnRate page"], 15, [(SERVICE, 0)], onset=0
    ),
    "a crash loop under one instance name": Situation(
        [{**one, "values": " ".join([one["values"]] * 8)} for one in process((2, CRASHING), scraped=True)],
        ["InternalBurnRate page"],
        15,
        [(SERVICE, 0)],
        onset=0,
    ),
    "a bug fails every request": Situation(
        then((20, {"internal": 600}), (20, HEALTHY)), ["InternalBurnRate page"], 4, [(SERVICE, 0)], fixed=20
    ),
    "a dependency fails every request": Situation(
        then((20, DOWN), (20, HEALTHY)), outage(burn=False), 3, [(DEPENDENCY, 0)], fixed=20
    ),
    "a dependency fails half of the requests": Situation(
        then((10, {"none": 300, OK: 300, "dependency": 300, REFUSED: 300})),
        outage(burn=False),
        4,
        [(DEPENDENCY, 0)],
    ),
    "an outage whose failed requests name no dependency": Situation(
        without("failures", then((20, DOWN))),
        [*outage()[:2], "DependencyBurnRate page"],
        10,
        [(DEPENDENCY, 0)],
    ),
    "a small route is dead because one of a busy dependency's endpoints is": Situation(
        checkout("dependency", 3, "db", {REFUSED: 3, OK: 3000}),
        ["DependencyRouteFailing page dependency=db route=/checkout"],
        15,
        [(DEPENDENCY, 0)],
    ),
    **{
        f"a route of {count} requests a minute is dead": Situation(
            checkout("internal", count), ["InternalRouteFailing page route=/checkout"], 15, [(SERVICE, 0)], 25
        )
        for count in (1, 3)
    },
    "a small route is dead because its dependency is": Situation(
        checkout("dependency", 3, "db", {REFUSED: 3}),
        [*outage()[:2], "DependencyRouteFailing page dependency=db route=/checkout"],
        15,
        [(DEPENDENCY, 0)],
        fixed=25,
    ),
    "production vanishes beside staging": Situation(
        then(environment="production") + STAGING,
        ["ServiceSilent page environment=production"],
        12,
        [(SERVICE, 0)],
    ),
    "production has no label and vanishes beside staging": Situation(
        then() + STAGING, ["ServiceSilent page"], 12, [(SERVICE, 0)]
    ),
    "production's dependency is dead beside a busier staging": Situation(
        then((20, {"dependency": 6, REFUSED: 6}), usual={"none": 6, OK: 6}, environment="production")
        + STAGING,
        outage("environment=production"),
        10,
        [(DEPENDENCY, 0)],
    ),
    "staging's outage hides nothing of production's": Situation(
        then((20, DOWN), name="s", environment="staging")
        + then((20, {"none": 510, OK: 510, "dependency": 90, REFUSED: 90}), environment="production"),
        [*outage("environment=staging"), "DependencyBurnRate page dependency=db environment=production"],
        14,
        [(DEPENDENCY, 0), (DEPENDENCY, 3)],
    ),
    "a key rotation locks users out": Situation(
        then((70, {"none": 24, "authentication": 576}), (20, HEALTHY)),
        ["DenialSpike page", "DenialSpike ticket"],
        8,
        [(SERVICE, 0)],
        fixed=70,
    ),
    "password guessing on top of the traffic": Situation(
        then((30, HEALTHY | {"authentication": 6000})), ["DenialSpike ticket"], 10, [("security-tickets", 0)]
    ),
    "a second dependency fails during an optional one's outage": Situation(
        process(
            (40, HEALTHY),
            (25, NO_CACHE),
            (20, NO_CACHE | {"none": 510, OK: 510, "dependency": 90, REFUSED: 90}),
        ),
        ["DependencyOutage ticket dependency=cache", "DependencyBurnRate page dependency=db"],
        12,
        [("dependency-tickets", 0), (DEPENDENCY, 1)],
    ),
    "one dependency is down for ten services, of which one has a fallback": Situation(
        fleet(*(process((15, HEALTHY), (10, DOWN), job=f"s{n}") for n in range(9)))
        + process((15, HEALTHY), (10, {"none": 600, REFUSED: 600})),
        [*(alert for n in range(9) for alert in outage(f"job=s{n}")), outage()[1]],
        10,
        [(DEPENDENCY, *range(0, 27, 3))],
        onset=15,
    ),
    **{
        name: Situation(then((30, events)), outage()[1:2], 10, [("dependency-tickets", 0)])
        for name, events in {
            "every retry succeeds": HEALTHY | {REFUSED: 600},
            "nearly every retry succeeds": {"none": 6000, OK: 6000, REFUSED: 6000, "dependency": 2},
            "every fallback succeeds": {"none": 600, REFUSED: 600},
        }.items()
    },
    "a busy service of short-lived workers vanishes": Situation(
        recycled(HEALTHY, life=1, start=0, end=15), ["ServiceSilent page"], 12, [(SERVICE, 0)], onset=15
    ),
    "a quiet service vanishes": Situation(
        then(usual={"none": 10}), ["ServiceSilent ticket"], 12, [("service-tickets", 0)]
    ),
    "requests hang on a dependency": Situation(
        then((12, {"none": 500, Overdue("db"): 100}), (20, HEALTHY)),
        ["RequestsOverdue page dependency=db"],
        4,
        [(DEPENDENCY, 0)],
        fixed=12,
    ),
    "every thread is stuck": Situation(
        then((1, {"none": 100, Overdue(): 4}), (39, {}), (20, HEALTHY)),
        ["RequestsOverdue page"],
        9,
        [(SERVICE, 0)],
        fixed=40,
    ),
    "a trickle of overdue requests": Situation(
        then((30, HEALTHY | {Overdue(): 1})), ["RequestsOverdue ticket"], 28, [("service-tickets", 0)]
    ),
    "a nightly job fails in a process that exports once": Situation(
        process((1, {Job("internal"): 1}), start=5),
        ["JobFailures ticket name=send_receipt"],
        5,
        [("service-tickets", 0)],
        onset=5,
    ),
    "one job in a hundred is lost": Situation(
        then((20, {Job(): 594, Job("dependency"): 6}), usual={Job(): 600}),
        ["JobFailures ticket name=send_receipt"],
        12,
        [("service-tickets", 0)],
    ),
    "a release fails once in a new way, and as often as ever in an old one": Situation(
        then(usual=HEALTHY | {BUG: 0.2})
        + process(
            (
                1,
                HEALTHY
                | {BUG: 1, Request("internal", group="n3w"): 1, Request("internal", group="other"): 1},
            ),
            (29, HEALTHY | {BUG: 0.2}),
            name="b",
            start=ONSET,
        ),
        ["InternalNewFailure ticket group=n3w"],
        5,
        [("service-tickets", 0)],
    ),
}

#: Each is two hours in which nothing at all may fire.
CALM = {
    "scaling to zero": process((40, HEALTHY), (2, {})) + process((20, HEALTHY), name="b", start=100),
    "scaling to zero under health probes": process((40, HEALTHY | {PROBE: 90}), (5, {PROBE: 90})),
    "an idle service that is away for a while": process((30, {})) + process((60, {}), name="b", start=60),
    "the morning after a night of probes": then((55, STEADY | {PROBE: 12}), usual={PROBE: 12}),
    "the same when the probes' route is not known": then((55, STEADY), usual={"none": 30}),
    "a slow morning under many probes": then(
        *((5, {PROBE: 240, "none": 17 * n, "validation": 3 * n}) for n in range(1, 12)), usual={PROBE: 240}
    ),
    "a scanner": then((30, HEALTHY | {Request("not_found", ""): 900}), (25, HEALTHY)),
    "a scanner at night": then((55, {PROBE: 12, Request("not_found", ""): 90}), usual={PROBE: 12}),
    "a client with a stale key that stays when users leave": then(
        (55, {"none": 5, "authentication": 30}), usual={"none": 900, "authentication": 30}
    ),
    "a rolling deploy": process((60, STEADY))
    + process((63, STEADY), name="b")
    + process((60, STEADY), name="c", start=60)
    + process((1, STEADY | {"internal": 3}), (56, STEADY), name="d", start=63),
    "workers recycled each minute": recycled(STEADY | {"internal": 0.3}, life=1, start=0, end=120),
    "a trickle on a busy route": process((120, {"none": 6000, "internal": 3})),
    "one client's burst on an idle route": then(
        (1, {"none": 6000, Request("internal", "/export"): 15}), (54, {"none": 6000}), usual={"none": 6000}
    ),
    "a Prometheus that meets a process with old failures": process((1, {"none": 1e5} | DOWN), (119, HEALTHY)),
    "duplicate keys that the code handles": then((55, HEALTHY | {("db", "conflict", "status"): 30_000})),
    "jobs that succeed on a retry": then((55, {Job(): 60, Job("dependency", False): 120}), usual={Job(): 60}),
    "one lost job among thousands": then((1, {Job("internal"): 1}), (54, {Job(): 60}), usual={Job(): 60}),
    "an instance that fails its probes": then(
        (55, {"none": 9000, Request("internal", "/readyz"): 6}), usual={"none": 9000}
    ),
    "a batch whose last request is slow": then((1, HEALTHY | {Overdue(): 1}), (54, {})),
    "one overdue request": then((1, HEALTHY | {Overdue("db"): 1}), (54, HEALTHY)),
}
