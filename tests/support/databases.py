"""Throw-away PostgreSQL, MariaDB and Redis servers on loopback. Import the fixtures where they are needed."""

import contextlib
import os
import pwd
import signal
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.support.programs import eventually, free_port, require_program, running


@dataclass(frozen=True)
class Server:
    port: int
    url: str


@contextlib.contextmanager
def postgres_server():
    """The user `postgres` is trusted; every other role needs its password."""
    initdb, postgres = require_program("initdb"), require_program("postgres")
    # Not under pytest's own folder, which no other user may enter.
    with tempfile.TemporaryDirectory(prefix="errtrace-postgres-") as folder:
        options = {"cwd": folder}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root.
            nobody = pwd.getpwnam("nobody")
            os.chown(folder, nobody.pw_uid, nobody.pw_gid)
            options |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        data, log, port = Path(folder, "data"), Path(folder, "log"), free_port()
        create = [initdb, "-D", data, *("-U", "postgres", "-A", "trust", "-E", "UTF8"), "--no-locale", "-N"]
        created = subprocess.run(create, capture_output=True, text=True, timeout=120, **options)
        assert created.returncode == 0, created.stderr
        (data / "pg_hba.conf").write_text(
            "host all postgres 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n"
        )
        settings = (
            "listen_addresses=127.0.0.1",
            "unix_socket_directories=",
            "fsync=off",
            "deadlock_timeout=50",
            "max_prepared_transactions=10",
        )
        command = [postgres, "-D", data, "-p", port, *(f"--{setting}" for setting in settings)]
        with running(command, log=log, port=port, **options) as process:
            try:
                eventually(lambda: "ready to accept connections" in log.read_text(), what="PostgreSQL")
                yield Server(port, f"postgresql://postgres@127.0.0.1:{port}/postgres")
            finally:
                # On SIGTERM it would wait for every client to leave.
                process.send_signal(signal.SIGINT)


@contextlib.contextmanager
def mariadb_server():
    """Any user may connect, with any password, to the empty database `test`."""
    program, port = require_program("mariadbd"), free_port()
    with tempfile.TemporaryDirectory(prefix="errtrace-mariadb-") as folder:
        Path(folder, "test").mkdir()
        settings = (
            "no-defaults",
            f"datadir={folder}",
            f"socket={folder}/socket",
            f"port={port}",
            f"user={pwd.getpwuid(os.geteuid()).pw_name}",
            "bind-address=127.0.0.1",
            "skip-grant-tables",  # which saves making the system tables
            "skip-name-resolve",
            "innodb-log-file-size=8M",
            "innodb-buffer-pool-size=16M",
            "innodb-flush-log-at-trx-commit=0",
            "skip-sync-frm",
        )
        log = Path(folder, "log")
        with running([program, *(f"--{setting}" for setting in settings)], log=log, port=port):
            eventually(lambda: "ready for connections" in log.read_text(), what="MariaDB")
            yield Server(port, f"mysql://root@127.0.0.1:{port}/test")


@contextlib.contextmanager
def redis_server():
    program, port = require_program("redis-server"), free_port()
    with tempfile.TemporaryDirectory(prefix="errtrace-redis-") as folder:
        command = [program, "--bind", "127.0.0.1", "--port", port, "--save", "", "--dir", folder]
        with running(command, log=Path(folder, "log"), port=port):
            yield Server(port, f"redis://127.0.0.1:{port}/0")


@pytest.fixture(scope="session", name="postgres")
def postgres_fixture():
    with postgres_server() as server:
        yield server


@pytest.fixture(scope="session", name="redis_instance")
def redis_fixture():
    with redis_server() as server:
        yield server


@pytest.fixture(scope="session", name="mariadb")
def mariadb_fixture():
    with mariadb_server() as server:
        yield server
