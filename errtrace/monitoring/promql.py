"""errtrace's metrics as Prometheus spells them, and the PromQL that alerts and dashboards share."""

from errtrace.model import attributes
from errtrace.model.kinds import FailureClass


def spell(name: str) -> str:
    return name.replace(".", "_")


def counter(name: str) -> str:
    return f"{spell(name)}_total"


REQUESTS = counter(attributes.REQUESTS)
FAILURES = counter(attributes.FAILURES)
CALLOUTS = counter(attributes.CALLOUTS)
BACKGROUND_FAILURES = counter(attributes.BACKGROUND_FAILURES)
DROPPED_SPANS = counter(attributes.DROPPED_SPANS)
FAULTS = counter(attributes.FAULTS)
BUDGET_USED = spell(attributes.BUDGET_USED)
ROUTE_REQUESTS = counter(attributes.ROUTE_REQUESTS)
OVERDUE = counter(attributes.OVERDUE)
JOBS = counter(attributes.JOBS)
DURATION = "http_server_request_duration_seconds"

CLASS = spell(attributes.FAILURE_CLASS)
CODE = spell(attributes.FAILURE_CODE)
CAUSE = spell(attributes.FAILURE_CAUSE)
VERDICT = spell(attributes.RETRY_VERDICT)
DEPENDENCY = spell(attributes.DEPENDENCY_NAME)
GROUP = spell(attributes.FAILURE_GROUP)
JOB_NAME = spell(attributes.JOB_NAME)
ENVIRONMENT = "deployment_environment_name"
ROUTE = "http_route"
METHOD = "http_request_method"
STATUS = "http_response_status_code"

#: The labels that tell one service from another. A missing environment is one more environment.
SERVICE = ("job", ENVIRONMENT)

#: One incident to whoever answers it, although the caller is told two different things.
DENIALS = (FailureClass.AUTHENTICATION, FailureClass.AUTHORIZATION)
#: The bucket of BUDGET_USED past which a call has nearly timed out.
NEARLY_USED = 0.8
#: A call that we abandoned says nothing about the dependency.
NOT_ABANDONED = f'{CLASS}!="{FailureClass.CANCELLED}"'
#: A job's last attempt, and one that failed. A job that somebody revoked did not fail.
FINAL = f'{spell(attributes.JOB_FINAL)}="true"'
JOB_FAILED = f'{CLASS}!~"{attributes.NONE}|{FailureClass.CANCELLED}"'


def of_class(*classes: str) -> str:
    return f'{CLASS}{"=" if len(classes) == 1 else "=~"}"{"|".join(classes)}"'


def select(metric: str, *matchers: str) -> str:
    chosen = ", ".join(filter(None, matchers))
    return f"{metric}{{{chosen}}}" if chosen else metric


def counted(series: str, window: str) -> str:
    """What each series of a counter gained within `window`, exactly.

    increase() misses what a series held at its first sample, and stretches the rest past both ends of
    the series' life, so it is far off when processes are short-lived. It is left with the series that
    were reset. One that was not seen in the hour before the window began at zero.
    """
    last = f"last_over_time({series}[{window}])"
    return (
        f"increase({series}[{window}]) and resets({series}[{window}]) > 0\n"
        f"or {last} - last_over_time({series}[1h] offset {window}) >= 0\n"
        f"or {last}"
    )


def on(*labels: str) -> str:
    """Match within one service, and on these labels too."""
    return f"on ({', '.join((*SERVICE, *labels))})"


def bracket(text: str) -> str:
    return f"(\n{indent(text)}\n)" if "\n" in text else f"({text})"


def indent(text: str) -> str:
    return "\n".join(f"  {line}" for line in text.splitlines())


def total(expression: str, *by: str) -> str:
    head = f"sum by ({', '.join(by)}) " if by else "sum"
    return head + bracket(expression)
