"""The example's services, each a process of its own."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from errtrace.model.settings import Settings

_START_SECONDS = 60
_STOP_SECONDS = 10
#: The user's own settings are for the user's own services, and their collector wants no demo data.
_NOT_INHERITED = ("ERRTRACE_", "OTEL_", "UVICORN_", "WEB_CONCURRENCY")


class DemoFailed(Exception):
    """The text says why, ready to be shown."""


@dataclass(frozen=True, slots=True)
class Services:
    api_url: str
    database: Path


def example_folder() -> Path:
    """A wheel carries the example inside this package; a checkout has it at the top."""
    here = Path(__file__).resolve().parent
    return (
        here / "reviews"
        if (here / "reviews" / "api.py").exists()
        else here.parents[1] / "examples" / "reviews"
    )


@contextmanager
def running(settings: Settings) -> Iterator[Callable[[str], AbstractContextManager[Services]]]:
    """Starts the API's dependencies, and yields a function that runs one release of the API.

    They record into the store that `errtrace show` reads from this folder.
    """
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="errtrace-demo-")))
        database = folder / "reviews.db"
        environment = {
            name: value for name, value in os.environ.items() if not name.startswith(_NOT_INHERITED)
        }
        environment |= {
            "ERRTRACE_STORE": str(settings.store),
            # Under the default limits, these writers could drop traces that the user means to keep.
            "ERRTRACE_STORE_MAX_AGE": str(settings.store_max_age),
            "ERRTRACE_STORE_MAX_SIZE": str(settings.store_max_size),
            "ERRTRACE_CONFIG": str(example_folder() / "errtrace.toml"),
            "REVIEWS_DATABASE": str(database),
        }
        for name in ("moderation", "payments"):
            url = stack.enter_context(_service(name, f"{name}:app", folder, environment))
            environment[f"{name.upper()}_URL"] = url

        @contextmanager
        def release(version: str) -> Iterator[Services]:
            named = {"REVIEWS_RELEASE": version, "OTEL_RESOURCE_ATTRIBUTES": f"service.version={version}"}
            with _service("reviews", "api:app", folder, environment | named) as url:
                yield Services(url, database)

        yield release


@contextmanager
def _service(name: str, app: str, folder: Path, environment: dict[str, str]) -> Iterator[str]:
    """Yields the service's URL. It takes port 0, as a port chosen beforehand could be taken meanwhile."""
    # The payment provider is somebody else's service.
    command = [] if name == "payments" else [sys.executable, "-m", "errtrace", "run", "--service", name, "--"]
    command += [sys.executable, "-m", "uvicorn", app, "--app-dir", str(example_folder())]
    command += ["--timeout-graceful-shutdown", "1"]  # one request never ends
    command += ["--host", "127.0.0.1", "--port", "0", "--no-access-log", "--no-use-colors"]
    log = folder / f"{name}.log"
    started: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        with log.open("wb") as output:
            started.append(
                subprocess.Popen(
                    command,
                    cwd=folder,
                    env=environment,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                )
            )

    try:
        # In a thread, where Ctrl-C cannot come between the start of the process and our knowing of it.
        with ThreadPoolExecutor(1) as starter:
            starter.submit(start).result()
        yield _address(name, started[0], log)
    finally:
        for process in started:
            process.terminate()
            try:
                process.wait(_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


def _address(name: str, process: subprocess.Popen[bytes], log: Path) -> str:
    deadline = time.monotonic() + _START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        if found := re.search(r"running on (http://127\.0\.0\.1:\d+) ", log.read_text(errors="replace")):
            return found[1]
        time.sleep(0.05)
    raise DemoFailed(
        f"The {name} service did not start. It wrote:\n{log.read_text(errors='replace')[-3000:]}"
    )
