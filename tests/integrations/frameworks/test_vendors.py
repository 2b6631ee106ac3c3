import json
import subprocess
import sys

import pytest

from tests.support.service import ROOT


@pytest.mark.parametrize("place", ["first", "last"])
@pytest.mark.parametrize("vendor", ["sentry", "logfire"])
def test_beside_a_vendors_sdk(vendor, place, tmp_path):
    command = [sys.executable, "-m", "tests.integrations.frameworks.offline_vendors", vendor, place]
    env = {"PYTHONPATH": str(ROOT), "HOME": str(tmp_path)}
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert "errtrace step" not in done.stderr
    found = json.loads(done.stdout)

    def issues(*names):
        return list(names) if vendor == "sentry" else []

    for name in ("fastapi", "starlette", "flask", "django"):
        assert found[f"{name} /do/ok"] == [200, False, [[None, True]], []]
        assert found[f"{name} /do/conflict"] == [409, True, [["conflict", True]], []]
        assert found[f"{name} /do/duplicate"] == [409, True, [["conflict", True]], issues("IntegrityError")]
        assert found[f"{name} /do/crash"] == [500, True, [["internal", False]], issues("RuntimeError")]
    for name in ("fastapi", "starlette"):
        assert found[f"{name} /abort/503"] == [503, True, [["internal", False]], issues("HTTPException")]
    assert found["fastapi /do/legacy"][:2] == [400, False]
