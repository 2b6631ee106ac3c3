"""What was written against a release keeps working, and what a release stored still opens.

The release itself is taken from this repository's history, and run beside the present code.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from tests.support.service import ROOT

RELEASES = ["bbf60d86b61bcfcc24669c8d14808a01595d444e"]
HERE = Path(__file__).parent
SETTINGS = """
responses = "protect"
problem_base = "https://shop.example/problems"
deadline = "1min"
user_hash_key = "pepper"
store_max_age = "30d"
exclude = ["/health*"]

[routes."POST /do/{scene}"]
deadline = "30s"

[dependencies.payments]
hosts = ["*.pay.example"]
expected = [404]
"""


def run(source, folder, *arguments):
    env = os.environ | {"PYTHONPATH": str(source)}
    done = subprocess.run([sys.executable, *arguments], cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0 and "errtrace step" not in done.stderr, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module", params=RELEASES, ids=lambda commit: commit[:7])
def release(request, tmp_path_factory):
    archive = subprocess.run(["git", "archive", request.param, "errtrace"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this checkout lacks the release's commit")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    assert run(
        folder, folder.parent, "-c", "import errtrace, json; print(json.dumps(errtrace.__file__))"
    ).startswith(str(folder))
    return folder


@pytest.fixture(scope="module")
def runs(release, tmp_path_factory):
    """The folder and the output of the program, under the release and under the present code."""
    folders = tmp_path_factory.mktemp("then"), tmp_path_factory.mktemp("now")
    for folder in folders:
        (folder / "errtrace.toml").write_text(SETTINGS)
    pairs = zip((release, ROOT), folders, strict=True)
    return [(folder, run(source, folder, HERE / "program.py")) for source, folder in pairs]


def test_no_public_name_has_gone(release, tmp_path):
    then, now = (run(source, tmp_path, HERE / "surface.py") for source in (release, ROOT))
    assert all(then.values())
    assert {kind: set(names) - set(now[kind]) for kind, names in then.items()} == {
        kind: set() for kind in then
    }


def test_a_program_and_its_settings_give_the_same_answers(runs):
    (_, then), (_, now) = runs
    assert {answer[0] for answer in then.values()} >= {200, 402, 404, 409, 422, 429, 500, 502, 503, 504}
    assert now == then


def lost(then, now, path=""):
    """The paths of the keys and values that are no longer there. Wording may change."""
    if isinstance(then, dict) and isinstance(now, dict):
        gone = [f"{path}.{key}" for key in then.keys() - now.keys()]
        return gone + [
            each for key in then.keys() & now.keys() for each in lost(then[key], now[key], f"{path}.{key}")
        ]
    if isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        return [each for pair in zip(then, now, strict=True) for each in lost(*pair, f"{path}[]")]
    return [] if then == now or (isinstance(then, str) and " " in then and isinstance(now, str)) else [path]


def test_the_store_that_it_wrote_opens_whole(release, runs):
    (folder, answers), _ = runs
    commands = [["list", "--since", "1h", "--limit", "100"], ["show", "POST-timeout"], ["show", "GET-crash"]]
    then, now = (
        [run(source, folder, "-m", "errtrace", *command, "--json") for command in commands]
        for source in (release, ROOT)
    )
    assert all(name in json.dumps(then[0]) for name, answer in answers.items() if answer[3])
    assert lost(then, now) == []
    groups = run(ROOT, folder, "-m", "errtrace", "groups", "--json")["groups"]
    assert sum(group["count"] for group in groups) == sum(bool(answer[3]) for answer in answers.values())
