"""Throw-away databases and brokers on loopback. Import the fixtures where they are needed."""

import contextlib
import functools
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


@functools.cache
def is_mariadb():
    """Both MySQL and MariaDB install a `mysqld`."""
    return b"MariaDB" in subprocess.check_output([require_program("mysqld"), "--version"], timeout=60)


@contextlib.contextmanager
def mysql_server():
    """`root` may connect, with no password, to the empty database `test`."""
    program, port = require_program("mysqld"), free_port()
    with tempfile.TemporaryDirectory(prefix="errtrace-mysql-") as folder:
        data, log, first = Path(folder, "data"), Path(folder, "log"), Path(folder, "first.sql")
        common = (
            "no-defaults",
            f"datadir={data}",
            f"user={pwd.getpwuid(os.geteuid()).pw_name}",
            "innodb-buffer-pool-size=16M",
            "innodb-flush-log-at-trx-commit=0",
        )
        command = [program, *(f"--{setting}" for setting in common)]
        if is_mariadb():
            (data / "test").mkdir(parents=True)
            # Skipping the grants saves making the system tables.
            own = ("skip-grant-tables", "skip-name-resolve", "innodb-log-file-size=8M", "skip-sync-frm")
        else:
            created = subprocess.run([*command, "--initialize-insecure"], capture_output=True, timeout=120)
            assert created.returncode == 0, created.stderr
            first.write_text("create database test;")
            own = (f"init-file={first}", "mysqlx=off", "skip-log-bin")
        settings = (f"socket={folder}/socket", f"port={port}", "bind-address=127.0.0.1", *own)
        with running([*command, *(f"--{setting}" for setting in settings)], log=log, port=port):
            eventually(lambda: "ready for connections" in log.read_text(), what="MySQL")
            yield Server(port, f"mysql://root@127.0.0.1:{port}/test")


@contextlib.contextmanager
def redis_server():
    program, port = require_program("redis-server"), free_port()
    with tempfile.TemporaryDirectory(prefix="errtrace-redis-") as folder:
        command = [program, "--bind", "127.0.0.1", "--port", port, "--save", "", "--dir", folder]
        with running(command, log=Path(folder, "log"), port=port):
            yield Server(port, f"redis://127.0.0.1:{port}/0")


@contextlib.contextmanager
def rabbitmq_server(*settings):
    """One node, with a port mapper of its own. `settings` are lines of rabbitmq.conf."""
    program, epmd = require_program("rabbitmq-server"), require_program("epmd")
    port, mapper = free_port(), free_port()
    with tempfile.TemporaryDirectory(prefix="errtrace-rabbitmq-") as folder:
        log, config = Path(folder, "log"), Path(folder, "rabbitmq.conf")
        listeners = (f"listeners.tcp.1 = 127.0.0.1:{port}", "distribution.listener.interface = 127.0.0.1")
        config.write_text("\n".join([*listeners, *settings, ""]))
        env = {
            "HOME": folder,
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "ERL_EPMD_PORT": str(mapper),
            "RABBITMQ_NODENAME": "rabbit@localhost",
            "RABBITMQ_DIST_PORT": str(free_port()),
            "ERL_AFLAGS": "-kernel inet_dist_use_interface {127,0,0,1}",
            "RABBITMQ_CONFIG_FILE": str(config),
            "RABBITMQ_ENABLED_PLUGINS_FILE": f"{folder}/plugins",
            "RABBITMQ_MNESIA_BASE": f"{folder}/data",
            "RABBITMQ_LOG_BASE": folder,
            "RABBITMQ_LOGS": "-",
        }
        with running([epmd], log=log, port=mapper, env=env), running([program], log=log, port=port, env=env):
            eventually(lambda: "Server startup complete" in log.read_text(), what="RabbitMQ")
            yield Server(port, f"amqp://127.0.0.1:{port}")


@pytest.fixture(scope="session", name="postgres")
def postgres_fixture():
    with postgres_server() as server:
        yield server


@pytest.fixture(scope="session", name="redis_instance")
def redis_fixture():
    with redis_server() as server:
        yield server


@pytest.fixture(scope="session", name="mysql")
def mysql_fixture():
    with mysql_server() as server:
        yield server
