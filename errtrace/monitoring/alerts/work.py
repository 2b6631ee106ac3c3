"""Failures that no status code shows: requests that do not answer, and jobs."""

from errtrace.model.attributes import NONE
from errtrace.monitoring import promql
from errtrace.monitoring.alerts.counts import SERVED, gained, recent
from errtrace.monitoring.alerts.policy import PERCENT, WHERE, Policy, Rule, fraction, if_label, label, record
from errtrace.monitoring.alerts.silence import BUSY
from errtrace.monitoring.promql import DEPENDENCY, JOB_NAME, JOBS, SERVICE, bracket, of_class, on, total

_OVERDUE = "job_dependency:errtrace_overdue:increase5m"
_OVERDUE_HOUR = "job_dependency:errtrace_overdue:increase1h"
_JOBS_FAILED = "job_name:errtrace_jobs_failed:increase1h"
_JOBS_RATIO = "job_name:errtrace_jobs_failed:ratio1h"


def rules(policy: Policy) -> list[Rule]:
    return [*_overdue(policy), *_jobs(policy)]


def _overdue(policy: Policy) -> list[Rule]:
    series = policy.select(promql.OVERDUE)
    now, hour, served = (policy.select(name) for name in (_OVERDUE, _OVERDUE_HOUR, SERVED))
    many = f"{hour} >= {policy.min_failures}"
    name = "ErrtraceRequestsOverdue"
    fast = f"({now} >= {policy.min_failures})\n  > {on()} group_left () 14.4 * {policy.budget} * {served}"
    # Once every thread hangs no more requests begin, so a stuck service has few overdue ones. They came
    # as a busy service's answers stopped, and the page holds until there are answers again.
    stuck = (
        f"max_over_time({now}[{policy.window(5)}]) >= 3\n"
        f"and {on()} {served} offset {policy.window(10)} >= {5 * BUSY}\n"
        f"or {total(policy.paging(name), *SERVICE, DEPENDENCY)}"
    )
    summary = f"Requests to {WHERE} are hanging{if_label(DEPENDENCY, ' on {{ . }}')}"
    description = "They had no response within `overdue_after`. `errtrace list` finds them."
    return [
        record(_OVERDUE, total(recent(policy, series), *SERVICE, DEPENDENCY)),
        record(_OVERDUE_HOUR, total(gained(policy, series, 60), *SERVICE, DEPENDENCY)),
        policy.alert(
            name,
            f"{fast}\nor {bracket(stuck)} and {on()} {served} == 0",
            severity="page",
            kind="overdue",
            minutes=2,
            linger=3,
            summary=summary,
            description=description,
        ),
        policy.alert(
            name,
            f"{many}\nand max_over_time({now}[{policy.window(10)}]) > 0\n"
            f"unless {on(DEPENDENCY)} last_over_time({policy.paging(name)}[{policy.window(15)}])",
            severity="ticket",
            kind="overdue",
            minutes=15,
            summary=summary,
            description=description,
        ),
    ]


def _jobs(policy: Policy) -> list[Rule]:
    def hour(*matchers: str) -> str:
        return gained(policy, policy.select(JOBS, *matchers), 60)

    failed, ratio = policy.select(_JOBS_FAILED), policy.select(_JOBS_RATIO)
    finished = total(f"{hour(promql.FINAL)}\nor {hour(of_class(NONE))}", *SERVICE, JOB_NAME)
    return [
        record(_JOBS_FAILED, total(hour(promql.FINAL, promql.JOB_FAILED), *SERVICE, JOB_NAME) + " > 0"),
        record(_JOBS_RATIO, f"{failed}\n/ {finished}"),
        policy.alert(
            "ErrtraceJobFailures",
            # The share alone is enough, because a nightly job never fails ten times in an hour.
            f"{ratio} >= {fraction(policy.trouble_share)}\n"
            f"or {ratio} > {policy.budget} and {failed} >= {policy.min_failures}",
            severity="ticket",
            kind="job",
            minutes=2,
            summary=f"The job {label(JOB_NAME)} of {WHERE} is failing",
            description=f"{PERCENT} of the last hour's runs failed, and will not be tried again.",
        ),
    ]
