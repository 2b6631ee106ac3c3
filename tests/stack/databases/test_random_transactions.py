"""Random sequences of statements on real databases: the lists of effects against what the tables then hold.

Each write goes to a table of its own, so that an entry names exactly one.
The variable SQL_SEQUENCES asks for a longer run.
"""

import contextlib
import os
import random
import re
from collections import Counter

import pytest

import errtrace
from errtrace.runtime.scope import WorkScope, current_scope
from tests.support.databases import mysql_fixture, postgres_fixture  # noqa: F401
from tests.support.programs import eventually
from tests.support.sql_drivers import SYSTEMS, Driver

SEQUENCES = int(os.environ.get("SQL_SEQUENCES", "150"))
TABLES = [f"t{number}" for number in range(14)]
#: In MySQL these have no transactions.
MYISAM = TABLES[4::5]


class Sequence:
    def __init__(self, connection, chance):
        self.db, self.chance, self.system = connection, chance, connection.driver.system
        self.free, self.log = chance.sample(TABLES, len(TABLES)), []

    def insert(self, *, failing=False):
        forms = [
            "insert into {} values (1)",
            "/* commit; */ INSERT INTO {} (x) VALUES (1), (2) -- ; rollback",
        ]
        if self.system != "mysql":
            forms.append("with a as (select ';''commit' as b) insert into {} select 1 from a")
        if self.system == "postgresql":
            forms.append("with a as (insert into {} values (1) returning x) select $q$;rollback$q$ from a")
        if failing:
            forms = ["insert into {} values (1), (1)", "insert into {} values (1, 2)"]
            if self.system == "sqlite":
                forms += [f"insert or {way} into {{}} values (1), (1)" for way in ("fail", "rollback")]
        return self.chance.choice(forms).format(self.free.pop())

    def statement(self):
        pick, name = self.chance.random(), self.chance.choice(["a", "b", "A"])
        if pick < 0.5 and self.free:
            return self.insert(failing=pick < 0.08)
        others = ["begin", "begin", "commit", "rollback", "select 1", "select * from missing", "selec"]
        others += [f"savepoint {name}"] * 3 + [
            f"release savepoint {name}",
            f"rollback to savepoint {name}",
        ] * 2
        others += ["drop table if exists missing"]
        if self.system != "sqlite":
            others += ["commit and chain", "rollback and chain"]
        if self.system == "mysql":
            others += ["set autocommit = 1", "set autocommit = 0", "drop table missing", "unlock tables"]
            others += ["begin not atomic commit; end"]
        return self.chance.choice(others)

    def step(self):
        pick, db = self.chance.random(), self.db
        if pick < 0.6 or len(self.free) < 5:
            return db.run, self.statement(), self.chance.randrange(24)
        if pick < 0.68:
            return (
                db.script,
                "\n;".join(self.statement() for _ in range(self.chance.randint(2, 4))),
                pick < 0.64,
            )
        if pick < 0.74:
            sql = f"insert into {self.free.pop()} values ({db.driver.mark})"
            return db.many, sql, self.chance.choice([[1, 2], [1, 2, 1]]), pick < 0.71
        if pick < 0.86:
            return (self.chance.choice([db.commit, db.rollback]),)
        if pick < 0.88 and self.system != "sqlite":
            mysql = self.system == "mysql"
            return (
                db.execute,
                "kill connection_id()" if mysql else "select pg_terminate_backend(pg_backend_pid())",
            )
        return self.chance.choice(self.of_the_driver()), self.chance.random() < 0.6

    def of_the_driver(self):
        return {
            "sqlite3": [self.with_connection, self.switch],
            "psycopg": [self.block, self.pipeline, self.pipeline, self.copy],
            "psycopg2": [self.with_connection],
            "pymysql": [self.switch],
            "mysqlclient": [self.switch],
        }.get(self.db.driver.name, [self.async_block])

    def inside(self, succeeds):
        for _ in range(self.chance.randint(1, 3)):
            self.run()
        if not succeeds:
            raise KeyError

    def with_connection(self, succeeds):
        with self.db.raw:
            self.inside(succeeds)

    def block(self, succeeds):
        with self.db.raw.transaction():
            self.inside(succeeds)

    def async_block(self, succeeds):
        block = self.db.raw.transaction()
        self.db.wait(block.__aenter__())
        self.inside(True)
        self.db.wait(block.__aexit__(*([None] * 3 if succeeds else [KeyError, KeyError(), None])))

    def pipeline(self, succeeds):
        with self.db.raw.pipeline():
            self.inside(succeeds)

    def copy(self, succeeds):
        with self.db.raw.cursor().copy(f"copy {self.free.pop()} from stdin") as copy:
            copy.write_row([1])
            copy.write_row([2 if succeeds else 1])

    def switch(self, on):
        if self.system == "mysql":
            self.db.raw.autocommit(on)
        elif hasattr(self.db.raw, "autocommit") and self.chance.random() < 0.5:
            self.db.raw.autocommit = on
        else:
            self.db.raw.isolation_level = None if on else ""

    def run(self):
        action, *arguments = self.step()
        self.log.append(entry := [action.__name__, *arguments])
        try:
            action(*arguments)
        except Exception as error:
            entry.append(type(error).__name__)
        self.log.append("end") if action in self.of_the_driver() else None


def tables_in(entries):
    return set(re.findall(r"\b(?:INSERT|COPY) (t\d+)\b", " ".join(entries)))


@contextlib.contextmanager
def request_scope():
    token = current_scope.set(scope := WorkScope("request"))
    try:
        yield scope
    finally:
        current_scope.reset(token)


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_lists_agree_with_the_tables(name, request, otel, caplog):
    driver, totals = Driver.at_fixture(name, request), Counter()
    errtrace.instrument()
    others = {
        "postgresql": "select pid from pg_stat_activity where backend_type = 'client backend' offset 1",
        "mysql": "select id from information_schema.processlist where id <> connection_id() and db = 'test'",
        "sqlite": "select 1 where 0",
    }[driver.system]
    with driver.connect() as witness:
        if driver.system == "sqlite":
            witness.execute("pragma synchronous = off")
        for table in TABLES:
            engine = " engine=MyISAM" * (driver.system == "mysql" and table in MYISAM)
            witness.execute(f"drop table if exists {table}")
            witness.execute(f"create table {table} (x int primary key){engine}")
        for seed in [*range(SEQUENCES), 487]:  # the last enters a block in a failed transaction
            chance = random.Random(seed)
            with request_scope() as scope, driver.connect(autocommit=chance.random() < 0.5) as connection:
                sequence = Sequence(connection, chance)
                for _ in range(chance.randint(2, 12)):
                    sequence.run()
            otel.exporter.clear()
            eventually(lambda: not witness.column(others), what="the connection to end")
            filled = set(witness.column(" union ".join(f"select '{t}' from {t}" for t in TABLES)))
            lists = {k.rpartition(".")[2]: v for k, v in scope.effects.attributes().items()}
            applied, unknown, undone = (
                tables_in(lists.get(k, ())) for k in ("applied", "unknown", "rolled_back")
            )
            story = "\n".join(map(str, [seed, connection.autocommit, *sequence.log, filled, lists]))
            assert filled <= applied | unknown, story
            assert applied <= filled, story
            assert not undone & filled, story
            if driver.system == "mysql":  # where a string of several statements is always unknown
                scripts = [entry[1] for entry in sequence.log if entry[0] == "script"]
                unknown -= set(re.findall(r"\bt\d+\b", " ".join(scripts)))
            totals.update(applied=len(applied), unknown=len(unknown), undone=len(undone))
            for table in filled:
                witness.execute(f"delete from {table}")
    print(name, dict(totals))
    # Calling everything unknown would pass the above.
    assert totals["applied"] + totals["undone"] > totals["unknown"]
    assert min(totals.values()) > 0
