import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from errtrace.redaction.sql import without_values


@pytest.mark.parametrize(
    ("systems", "sql", "expected"),
    [
        (
            "postgresql mysql sqlite any",
            "SELECT t1.a FROM t1 WHERE b IN (.5, 1e-3, 0xFF, X'AB', N'it''s') AND c = TRUE AND d IS NOT true",
            "SELECT t1.a FROM t1 WHERE b IN (?, ?, ?, ?, ?) AND c = ? AND d IS NOT true",
        ),
        ("postgresql mysql sqlite any", "/* ann */ SELECT/* it's */a -- it's\nFROM t", "SELECT a\nFROM t"),
        (
            "postgresql mysql sqlite any",
            "VALUES ($1, ?2, :a3, %s, %(b_4)s)",
            "VALUES ($1, ?2, :a3, %s, %(b_4)s)",
        ),
        ("postgresql mysql sqlite any", "SELECT 'never closed, 5", "SELECT ?"),
        (
            "postgresql any",
            "SELECT $a$ $$ ' $a$, E'a\\', b', j #> '{a}', 5::int",
            "SELECT ?, ?, j #> ?, ?::int",
        ),
        ("postgresql", "SELECT /* a /* b */ c */ \"a\", 'c:\\', 2", 'SELECT "a", ?, ?'),
        (
            "mysql any",
            "SELECT `a 1`, \"ann\", 'it\\'s', _binary'x' # ann\nFROM t",
            "SELECT `a 1`, ?, ?, ?\nFROM t",
        ),
        ("mysql", "SELECT 'a\\', ', 5--1", "SELECT ?, ?--?"),
        ("mysql any", "SELECT 'a\\', 'ann'", "SELECT ?"),
        (
            "sqlite any",
            'INSERT INTO "t" ("a", "b") VALUES ("ann", 1); UPDATE "t" SET "a" = "ann" WHERE "t"."b" = 1',
            'INSERT INTO "t" ("a", "b") VALUES (?, ?); UPDATE "t" SET "a" = ? WHERE "t"."b" = ?',
        ),
        ("postgresql mysql any", 'CREATE USER a IDENTIFIED BY "tulips"', "CREATE USER a IDENTIFIED BY ?"),
    ],
)
def test_values_and_comments_go(systems, sql, expected):
    for system in systems.split():
        assert without_values(sql, system=system) == expected
        assert without_values(expected, system=system) == expected


QUOTING = [
    ("sqlite", lambda value: "'" + value.replace("'", "''") + "'"),
    ("postgresql", lambda value: "'" + value.replace("'", "''") + "'"),
    ("postgresql", lambda value: "E'" + value.replace("\\", "\\\\").replace("'", "\\'") + "'"),
    ("postgresql", lambda value: f"$q${value}$q$"),
    ("mysql", lambda value: "'" + value.replace("\\", "\\\\").replace("'", "\\'") + "'"),
    ("mysql", lambda value: '"' + value.replace("\\", "\\\\").replace('"', '\\"') + '"'),
]
values = st.lists(st.sampled_from([*"'\"\\ ,\n#`$.)", "--", "/*", "*/", "ZJ", "ZJ"]), max_size=6).map("".join)


@settings(derandomize=True, deadline=None, database=None, max_examples=500)
@given(st.sampled_from(QUOTING), st.lists(values, min_size=1, max_size=4), st.integers(0, 60))
def test_no_value_survives_whatever_it_holds(quoting, row, limit):
    system, quote = quoting
    sql = f"INSERT INTO t VALUES ({', '.join(map(quote, row))})"
    assert without_values(sql, system=system) == f"INSERT INTO t VALUES ({', '.join('?' * len(row))})"
    assert "ZJ" not in without_values(sql)
    assert len(without_values(sql, limit)) <= limit


def test_a_huge_statement_is_cut():
    assert without_values("INSERT INTO t VALUES ('" + "x" * 2**20 + "')") == "INSERT INTO t VALUES (?..."
    assert without_values("VALUES " + "(1), " * 2**18, 20) == "VALUES (?), (?), ..."
