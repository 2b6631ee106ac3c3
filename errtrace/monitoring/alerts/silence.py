"""A service that stopped reporting in mid-work, which leaves every other alert blind."""

from errtrace.monitoring.alerts.counts import PROBES, heartbeat
from errtrace.monitoring.alerts.policy import WHERE, Policy, Rule, Severity, record
from errtrace.monitoring.promql import REQUESTS, ROUTE, ROUTE_REQUESTS, SERVICE, on, total

#: Requests a minute, less health probes, in each process's latest export.
_PACE = "job:errtrace_user_requests:latest_per_minute"
#: The pace from which a service is busy.
BUSY = 50


def rules(policy: Policy) -> list[Rule]:
    def pace(series: str) -> str:
        # A process with just one sample has no rate.
        latest = (
            f"irate({series}[{policy.window(5)}]) * {policy.minute_ms / 1000:g}\n"
            f"or last_over_time({series}[{policy.window(1.5)}])"
        )
        return total(latest, *SERVICE)

    def alert(severity: Severity, condition: str) -> Rule:
        return policy.alert(
            "ErrtraceServiceSilent",
            f"last_over_time({policy.select(_PACE)}[{policy.window(24 * 60)}]) {condition}\n"
            f"unless {on()} {heartbeat(policy, 5)}",
            severity=severity,
            kind="silence",
            minutes=5,
            summary=f"{WHERE} stopped reporting",
            description='It was serving {{ $value | printf "%.0f" }} requests a minute, and has sent no '
            "metrics for ten minutes: the service or its pipeline is down.",
        )

    everything, probes = (
        pace(policy.select(REQUESTS)),
        pace(policy.select(ROUTE_REQUESTS, f"{ROUTE}=~{PROBES}")),
    )
    return [
        # Only while it reports, so that the last value is the pace at which it stopped. A service that
        # scales to zero is idle by then.
        record(_PACE, f"({everything} - {probes}\nor {everything})\nand {on()} {heartbeat(policy, 1.5)}"),
        alert("page", f">= {BUSY}"),
        alert("ticket", f">= 2 < {BUSY}"),
    ]
