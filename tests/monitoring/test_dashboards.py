"""What can be checked about the dashboards without Grafana."""

import itertools
import json
import re

import pytest

from dashboards import build
from errtrace.model.palette import CLASS_COLOURS
from tests.monitoring.shipped import ALERTS, DASHBOARDS, ROOT, VARIABLE, panels, targets

BUILT_IN = {"__interval", "__interval_ms", "__range", "__range_s", "__url_time_range", "__all"}
SELECTOR = r"(?:errtrace|http_server)_[\w:]+\{[^}]*\}"
METRIC = r"\w+(?:_total|_bucket|:increase5m)"
each_board = pytest.mark.parametrize("board", DASHBOARDS.values(), ids=DASHBOARDS)


def variables(board):
    return {variable["name"]: variable for variable in board["templating"]["list"]}


def mentioned(part):
    return {braced or bare for braced, bare in VARIABLE.findall(json.dumps(part))} - BUILT_IN


def test_the_committed_files_are_current():
    folder = ROOT / "dashboards"
    committed = {
        path.name: path.read_text() for path in folder.iterdir() if path.suffix in (".json", ".yaml")
    }
    assert committed == build.files(), "run `python -m dashboards.build`"


@each_board
def test_it_can_be_both_imported_and_provisioned(board):
    assert not {"__inputs", "id"} & board.keys()
    assert len(board["uid"]) <= 40
    assert board["schemaVersion"] == 42
    assert board["editable"] is False
    asking = [variable for variable in variables(board).values() if variable["type"] == "query"]
    for part in [*asking, *panels(board), *(query for panel in panels(board) for query in panel["targets"])]:
        plugin = part["datasource"]["type"]
        assert part["datasource"]["uid"] == f"${{{plugin}_datasource}}"
        assert variables(board)[f"{plugin}_datasource"]["query"] == plugin


@each_board
@pytest.mark.parametrize(("name", "everything"), [("job", ".+"), ("environment", ".*"), ("instance", ".*")])
def test_all_takes_in_the_series_that_lack_an_optional_label(board, name, everything):
    wanted = {"type": "query", "label": name.title(), "multi": True, "allValue": everything, "refresh": 2}
    assert variables(board)[name].items() >= wanted.items()


@each_board
def test_every_variable_is_defined_before_it_is_used_and_is_used(board):
    defined = set()
    for name, variable in variables(board).items():
        assert mentioned(variable) <= defined
        defined.add(name)
    assert mentioned(board) == defined


@each_board
def test_every_panel_has_a_title_a_description_a_unit_and_an_id_of_its_own(board):
    for panel in panels(board):
        assert panel["title"]
        assert panel["description"]
        unit = panel["fieldConfig"]["defaults"]["unit"]
        assert unit in {"short", "none", "reqps", "percentunit", "ops", "s"}
    assert len({panel["id"] for panel in board["panels"]}) == len(board["panels"])


@each_board
def test_panels_tile_the_grid_without_overlap_or_holes(board):
    cells = [
        cell
        for at in (panel["gridPos"] for panel in board["panels"])
        for cell in itertools.product(range(at["y"], at["y"] + at["h"]), range(at["x"], at["x"] + at["w"]))
    ]
    assert sorted(cells) == list(itertools.product(range(max(cells)[0] + 1), range(24)))


@each_board
def test_links_lead_to_dashboards_and_variables_that_exist(board):
    assert [(link["type"], link["tags"]) for link in board["links"]] == [("dashboards", board["tags"])]
    for link in (link for panel in panels(board) for link in panel.get("links", [])):
        target = DASHBOARDS[re.match(r"/d/([\w-]+)\?", link["url"])[1]]
        assert set(re.findall(r"var-(\w+)=", link["url"])) | mentioned(link) <= variables(target).keys()


def test_every_selector_honours_job_instance_and_environment():
    chosen = 'job=~"$job", instance=~"$instance", deployment_environment_name=~"$environment"'
    for title, target in targets("prometheus"):
        selectors = re.findall(SELECTOR, target["expr"])
        assert len(selectors) == len(re.findall(METRIC, target["expr"])) > 0, title
        assert all(chosen in selector for selector in selectors), title


def test_the_recorded_series_that_panels_read_are_in_the_rules():
    read = {
        name for _, target in targets("prometheus") for name in re.findall(r"\w+:\w+:\w+", target["expr"])
    }
    assert set() < read <= set(re.findall(r'record: "?([\w:]+)', ALERTS.read_text()))


def test_the_first_screen_says_who_since_when_and_where():
    # A laptop shows about 20 of the grid's rows.
    overview = panels(DASHBOARDS["errtrace-overview"])
    first = {panel["title"] for panel in overview if panel["gridPos"]["y"] + panel["gridPos"]["h"] <= 20}
    assert first >= {"Us", "A dependency", "The callers", "Failure share by class", "Where requests fail"}


def test_a_class_has_the_colour_that_the_viewer_gives_it():
    charts = tables = 0
    for panel in (panel for board in DASHBOARDS.values() for panel in panels(board)):
        overrides = {
            override["matcher"]["options"]: override["properties"][0]["value"]
            for override in panel["fieldConfig"].get("overrides", [])
        }
        if "errtrace_failure_class" in panel["targets"][0].get("legendFormat", ""):
            assert {name: value["fixedColor"] for name, value in overrides.items()} == CLASS_COLOURS
            charts += 1
        if "Class" in json.dumps(panel.get("transformations")):
            cells = overrides["Class"][0]["options"]
            assert {name: value["color"] for name, value in cells.items()} == CLASS_COLOURS
            tables += 1
    assert charts and tables


def test_each_incident_has_a_row_whose_chart_leads_to_traces():
    overview = {panel["title"]: panel for panel in DASHBOARDS["errtrace-overview"]["panels"]}
    for title in ("Validation", "Denials", "Conflicts", "Dependency outages"):
        assert overview[title]["type"] == "row"
        assert overview[f"{title}: rate by route"]["targets"][0]["exemplar"] is True
