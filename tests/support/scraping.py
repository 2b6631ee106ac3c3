"""Reading a service's /metrics as Prometheus would."""

import httpx
import pytest

from tests.support.programs import eventually

pytest.importorskip("prometheus_client")


class Scraper:
    """Each scrape also checks that no series comes twice, and that none has fallen or gone."""

    def __init__(self, port):
        self.port = port
        self.series = {}

    def scrape(self):
        try:
            self.text = httpx.get(f"http://127.0.0.1:{self.port}/metrics", timeout=20).raise_for_status().text
        except httpx.TransportError:
            return False
        from prometheus_client import parser

        samples = [
            each for family in parser.text_string_to_metric_families(self.text) for each in family.samples
        ]
        series = {(each.name, frozenset(each.labels.items())): each.value for each in samples}
        assert len(series) == len(samples)
        for key, before in self.series.items():
            assert key[0] == "target_info" or series[key] >= before, key
        self.series = series
        return True

    def total(self, name="errtrace_requests_total", **labels):
        wanted = set(labels.items())
        return sum(value for (its, has), value in self.series.items() if its == name and wanted <= has)

    def wait_for(self, count, name="errtrace_requests_total", **labels):
        eventually(lambda: self.scrape() and self.total(name, **labels) >= count, 60, f"{count} of {name}")
        assert self.total(name, **labels) == count
