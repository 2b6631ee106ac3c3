"""A service's totals as Prometheus reads them, under the names that the Collector gives them."""

import json
import re
import sys
from collections.abc import Iterator, Mapping
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, module_from_spec
from itertools import accumulate
from types import SimpleNamespace
from typing import Any

from errtrace.model import attributes as names
from errtrace.telemetry import catalogue
from errtrace.telemetry.endpoint.ledger import Totals


def _privately(module: str) -> Any:
    """A module of prometheus-client, in a copy of the package that the application does not share.

    Importing the package itself would settle its multiprocess mode before the application has set
    PROMETHEUS_MULTIPROC_DIR, and would import `ssl` before gevent has patched it.
    """
    alias = "_errtrace_prometheus_client"
    if alias not in sys.modules:
        installed: Any = find_spec("prometheus_client")
        spec = ModuleSpec(alias, None, is_package=True)
        spec.submodule_search_locations = list(installed.submodule_search_locations)
        sys.modules[alias] = module_from_spec(spec)
    return import_module(f"{alias}.{module}")


_Metric = _privately("metrics_core").Metric
# With no units or exemplars, what this writes is also the older text format, which every scraper reads.
_generate = _privately("openmetrics.exposition").generate_latest


def render(totals: Totals, resource: Mapping[str, str]) -> bytes:
    """`resource` is for a service none of whose processes has described it yet."""
    families = list(_families(totals, totals.resource or resource))
    return bytes(_generate(SimpleNamespace(collect=lambda: families)))


def _families(totals: Totals, resource: Mapping[str, str]) -> Iterator[Any]:
    common = catalogue.environment(resource)
    target = _Metric("target_info", "Target metadata.", "gauge")
    target.add_sample(target.name, _labels({**resource, **common}), 1)
    yield target
    zeros = {json.dumps({names.FAILURE_CLASS: each}): [0.0] for each in catalogue.CLASSES}
    for metric, (unit, description, bounds) in catalogue.METRICS.items():
        series = (zeros if metric == names.REQUESTS else {}) | totals.counts.get(metric, {})
        name = _name(metric) + ("_seconds" if unit == "s" else "") + ("" if bounds else "_total")
        family = _Metric(name, description, "histogram" if bounds else "counter")
        for key, (total, *buckets) in series.items():
            labels = _labels(json.loads(key) | common)
            if not bounds:
                family.add_sample(name, labels, total)
                continue
            for bound, count in zip([*map("{:g}".format, bounds), "+Inf"], accumulate(buckets), strict=False):
                family.add_sample(f"{name}_bucket", labels | {"le": bound}, count)
            family.add_sample(f"{name}_count", labels, sum(buckets))
            family.add_sample(f"{name}_sum", labels, total)
        if series:
            yield family


def _name(dotted: str) -> str:
    name = re.sub(r"[^A-Za-z0-9]+", "_", dotted)
    return name if name[:1].isalpha() else f"key_{name.lstrip('_')}"


def _labels(attributes: Mapping[str, str]) -> dict[str, str]:
    return {_name(name): value for name, value in attributes.items()}
