"""A job worker that lets errtrace.classify() choose: retry, log in again, check, or give up.

Under `errtrace run`, each attempt is recorded as a job: try `errtrace show throttled` afterwards.
"""

import time
from dataclasses import dataclass

import httpx
from billing import billing_server

import errtrace

MOST_ATTEMPTS = 3


@dataclass
class Job:
    order: str
    cents: int
    #: With a key, the API applies a repeated request once, so a timeout is safe to retry.
    idempotency_key: str | None = None


def log_in(billing: httpx.Client) -> None:
    billing.headers["Authorization"] = f"Bearer {billing.post('/tokens').raise_for_status().json()['token']}"


def charge(billing: httpx.Client, job: Job) -> None:
    headers = {"Idempotency-Key": job.idempotency_key} if job.idempotency_key else {}
    order = {"order": job.order, "cents": job.cents}
    billing.post("/charges", json=order, headers=headers).raise_for_status()


def times_charged(billing: httpx.Client, job: Job) -> int:
    return billing.get(f"/charges/{job.order}").raise_for_status().json()["count"]


def run(billing: httpx.Client, job: Job) -> errtrace.Diagnosis | None:
    """None when the job is done; otherwise why it belongs in the dead-letter queue."""
    previous = None
    for number in range(1, MOST_ATTEMPTS + 1):
        # A real queue's message would hold the ID of the request that queued it.
        with errtrace.job("charge", request_id=job.order, attempt=number) as attempt:
            try:
                charge(billing, job)
                return None
            except httpx.HTTPError as error:
                failure = errtrace.classify(error)
                why = failure.code or failure.cause
                print(f"{job.order}: {failure.failure_class} ({why}) -> {failure.verdict}")
                if failure.verdict == "verify_first" and times_charged(billing, job):
                    return None
                errtrace.record(error)
                attempt.final = number == MOST_ATTEMPTS or not worth_repeating(failure.verdict, previous)
        if attempt.final:
            break
        if failure.verdict == "reauthenticate":
            log_in(billing)
        elif failure.verdict in ("after_delay", "backoff"):
            time.sleep(failure.retry_after or 0.1 * 2**number)
        previous = failure.verdict
    return failure


def worth_repeating(verdict: errtrace.Verdict, previous: errtrace.Verdict | None) -> bool:
    return verdict != previous if verdict in ("reauthenticate", "once") else verdict != "never"


def main() -> None:
    jobs = [
        Job("expired-token", 500),
        Job("throttled", 700),
        Job("negative-amount", -1),
        Job("slow-with-key", 900, idempotency_key="7c1f0e52"),
        Job("slow-without-key", 1100),
    ]
    dead_letters = []
    with billing_server() as url, httpx.Client(base_url=url, timeout=1.0, trust_env=False) as billing:
        billing.headers["Authorization"] = "Bearer from-yesterday"
        for job in jobs:
            if failure := run(billing, job):
                dead_letters.append((job, failure))
            print(
                f"{job.order}: {'given up' if failure else 'done'}, charges: {times_charged(billing, job)}\n"
            )
    for job, failure in dead_letters:
        print(f"dead letter: {job.order}, {failure.code}, fields: {[each.field for each in failure.fields]}")


if __name__ == "__main__":
    main()
