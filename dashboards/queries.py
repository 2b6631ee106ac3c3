"""The PromQL of the panels. Every query honours the job, instance and environment variables."""

from errtrace.model.attributes import NONE
from errtrace.model.kinds import INCIDENTS
from errtrace.monitoring import promql
from errtrace.monitoring.promql import CLASS, of_class, total

FAILED = f'{CLASS}!="{NONE}"'
CLASS_NAME = f"{{{{{CLASS}}}}}"
OURS = of_class(*sorted(INCIDENTS))
#: The share of requests that may fail.
ALLOWED = "(1 - $objective / 100)"
IN_ENVIRONMENT = f'{promql.ENVIRONMENT}=~"$environment"'


def select(metric: str, *matchers: str) -> str:
    return promql.select(metric, 'job=~"$job"', 'instance=~"$instance"', IN_ENVIRONMENT, *matchers)


def count(metric: str, *matchers: str, by: tuple[str, ...] = (), window: str = "$__range") -> str:
    """Events in the whole time range, or in its last `window`."""
    return total(promql.counted(select(metric, *matchers), window), *by)


def step(metric: str, *matchers: str, by: tuple[str, ...] = ()) -> str:
    """Events in each step of a chart."""
    return count(metric, *matchers, by=by, window="$__interval")


def rate(metric: str, *matchers: str, by: tuple[str, ...] = ()) -> str:
    """Events a second. rate() would show nothing of a process that lives for one export."""
    return f"{step(metric, *matchers, by=by)} * 1000 / $__interval_ms"


def share(part: str, whole: str, *, on: str = "") -> str:
    """A share of nothing is 0, where plain division gives NaN."""
    return f"{part}\n/ on ({on}) group_left () clamp_min({whole}, 1e-9)"


def or_else(expression: str, label: str = "", value: float = 0) -> str:
    """A healthy service has no failure series at all: show it one called "none", not "No data"."""
    fallback = f"vector({value})"
    if label:
        fallback = f'label_replace({fallback}, "{label}", "{NONE}", "", "")'
    return f"{expression}\nor on () {fallback}"


def top(metric: str, *matchers: str, by: tuple[str, ...], limit: int = 10) -> str:
    return or_else(f"topk({limit}, round({count(metric, *matchers, by=by)}) > 0)", by[0])


def named(expression: str, label: str, otherwise: str) -> str:
    """Give a name to the series that lack `label`, which a legend would call "Value"."""
    return f'label_replace({expression}, "{label}", "{otherwise}", "{label}", "")'
