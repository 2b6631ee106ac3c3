"""A database statement with no values, whichever database it was written for.

Databases disagree on where a string or a comment ends. Wherever the rest of a statement could be read in
two ways, the rest is left out.
"""

import re
from collections.abc import Iterator

from errtrace.redaction.scanning import MASK, CleanTexts, TextRange, masked, pattern

_CUT = "..."
_COMMENTS = ("line", "block")
#: How many times the limit is read, as values and comments shrink.
_READ = 16
_DIALECTS = {
    **dict.fromkeys(("postgresql", "postgres", "cockroachdb"), "postgresql"),
    **dict.fromkeys(("mysql", "mariadb"), "mysql"),
    "sqlite": "sqlite",
}
#: Names and placeholders are passed over, so that their digits are not taken for numbers.
_PREFIX = r"(?:[EeNnXxBbQq]|[Uu]&|_[a-z][a-z0-9]{2,8})"
_TOKEN = (
    rf"(?:(?!{_PREFIX}'|(?i:true|false)\b)[^\W\d][\w$]*+|(?<!\w)[$:?]\d++|[\s,()=*]++|\.(?!\d))*+"
    rf"(?:(?P<string>{_PREFIX}?')|(?P<quoted>\")|(?P<number>\.?\d[\w.]*+(?:(?<=[eE])[+-]\d++)?)"
    r"|(?P<truth>(?i:true|false)\b)|(?P<line>--|#)|(?P<block>/\*)|(?P<dollars>\$(?:[^\W\d]\w*+)?\$)"
    r"|`[^`'\"]*+`|.|\Z)"
)
_BEFORE_NAME = (
    r"(?i)(?:\.|\b(?:from|join|into|update|table|as|set|exists|index|column|constraint|references|by"
    r"|savepoint|returning)\s+)\Z"
)
_AFTER_NAME = r"""(?i)\.|\s*+(?:(?:[<>!=]{1,2}|like|in)[\s(]*+[?%$:'"\d]|is\b)"""
_COLUMN_LIST = r"(?i)\b(?:into|table(?: if not exists)?)\s++[^\s(]++\s*+\([^()]*+\)"

#: Most statements have placeholders in place of values, and are run over and over.
_clean = {dialect: CleanTexts() for dialect in ("", *_DIALECTS.values())}

#: For `sql_literals`, which finds the values of a statement that is quoted inside other text.
_NUMBER = r"(?<![\w$:.?@])(?:0[xX][0-9a-fA-F]++|\d++(?:\.\d++)?(?:[eE][+-]?\d++)?)(?!\w)"
_SQL = (
    r"(?P<comment>--[^\n]*+|/\*.*?(?:\*/|\Z))|`[^`]*+`"
    # Whether \' ends a string depends on the server, so after one nothing can be trusted.
    r"|(?P<string>'(?:[^'\\]|''|\\[^'])*+(?:'|.*))"
    r'|(?P<quoted>"(?:[^"\\]|""|\\[^"])*+(?:"|.*))'
    r"|(?P<dollars>(?<!\w)\$(?P<tag>[A-Za-z_]\w{0,30}|)\$.*?(?:\$(?P=tag)\$|\Z))"
    rf"|(?P<number>{_NUMBER})"
)
#: A string or number in a JSON-like query. One that is followed by a colon is a name, not a value.
_DOCUMENT = r"""(?:'(?:[^'\\]|\\.)*+'?|"(?:[^"\\]|\\.)*+"?)(?P<name>\s*+:)?|(?<![\w$.])\d[\d.]*+"""

_COMMAND_SYSTEMS = ("redis", "valkey", "memcached")
_DOCUMENT_SYSTEMS = ("mongodb", "elasticsearch", "opensearch", "couchdb")
#: Not SQL, but their strings and numbers look like its own.
_DOUBLE_QUOTING_SYSTEMS = ("graphql", "neo4j")


def without_values(sql: str, limit: int = 1024, *, system: str = "") -> str:
    """At most `limit` characters of `sql`, with "?" for each literal, and no comments.

    `system` is the `db.system.name`. Without it, whatever is a value to any database goes.
    """
    dialect = _DIALECTS.get(system, "")
    if len(sql) <= limit and sql in _clean[dialect]:
        return sql
    text = sql[: _READ * max(limit, 64)]
    columns = pattern(_COLUMN_LIST).search(text, 0, 4096) if '"' in text else None
    parts: list[str] = []
    done = position = length = 0
    while position < len(text) and length <= limit and (token := pattern(_TOKEN).match(text, position)):
        position = token.end()
        if (kind := token.lastgroup) is None or (end := _end(text, token, kind, dialect)) is None:
            continue
        start, position = token.start(kind), end
        if kind == "quoted" and _is_name(text, start, end, dialect, columns):
            continue
        kept = text[done:start]
        parts.append(
            kept.rstrip(" \t") + " " * text[end : end + 1].isalnum() if kind in _COMMENTS else kept + "?"
        )
        done, length = end, length + len(parts[-1])
    result = ("".join(parts) + text[done:position]).strip()
    if len(result) > limit or len(text) < len(sql):
        return (result[: max(0, limit - len(_CUT))] + _CUT)[: max(0, limit)]
    if result == sql:
        _clean[dialect].remember(sql)
    return result


def _end(text: str, token: re.Match[str], kind: str, dialect: str) -> int | None:
    """Where the value or comment that `token` opens ends, or None if it opens neither."""
    opening, start = token[kind], token.end()
    match kind:
        case "string" | "quoted":
            return _string_end(text, opening, start, dialect)
        case "truth":
            before = text[max(0, token.start(kind) - 8) : token.start(kind)]
            return None if pattern(r"(?i)\bis (?:not )?\Z").search(before) else start
        case "dollars":
            return None if dialect in ("mysql", "sqlite") else _past(text, opening, start)
        case "block":
            return _block_end(text, start, dialect)
        case "line":
            return _line_end(text, opening, start, dialect)
    return start


def _past(text: str, closing: str, start: int) -> int:
    end = text.find(closing, start)
    return len(text) if end < 0 else end + len(closing)


def _string_end(text: str, opening: str, start: int, dialect: str) -> int:
    quote, prefix = opening[-1], opening[:-1].lower()
    if prefix == "q":  # Oracle's, with a delimiter of the writer's choice.
        return len(text)
    if dialect == "mysql" or (prefix == "e" and dialect != "sqlite"):
        escape = r"\\."
    elif dialect:
        escape = r"\\"
    else:  # A backslash may or may not escape a quote, but no string is followed at once by a letter.
        escape = rf"\\[^{quote}]|\\{quote}(?=\w)"
    inside = pattern(rf"(?:[^{quote}\\]++|{quote}{quote}|{escape})*+{quote}(?!\w)").match(text, start)
    return inside.end() if inside else len(text)


def _block_end(text: str, start: int, dialect: str) -> int:
    if dialect in ("mysql", "sqlite"):
        return _past(text, "*/", start)
    depth = 1
    for mark in pattern(r"/\*|\*/").finditer(text, start):
        depth += 1 if mark[0] == "/*" else -1
        if depth == 0:
            return mark.end()
        if not dialect:  # Only some nest them.
            break
    return len(text)


def _line_end(text: str, opening: str, start: int, dialect: str) -> int | None:
    following = text[start : start + 1]
    if opening == "#":  # A comment to MySQL, an operator to PostgreSQL.
        if dialect != "mysql" and (dialect or following in (">", "-")):
            return None
        is_sure = dialect == "mysql"
    else:  # To MySQL, "--1" is a number.
        if dialect == "mysql" and following.strip():
            return None
        is_sure = bool(dialect) or not following.strip()
    end = text.find("\n", start)
    return (
        len(text)
        if end < 0 or not (is_sure or not pattern(r"""['"$]|/\*""").search(text, start, end))
        else end
    )


def _is_name(text: str, start: int, end: int, dialect: str, columns: re.Match[str] | None) -> bool:
    """Double quotes make a name in PostgreSQL, a string in MySQL, and either in SQLite."""
    if dialect == "mysql" or not pattern(r'"[\w$ .-]{1,128}"').fullmatch(text, start, end):
        return False
    before = text[max(0, start - 24) : start]
    if pattern(r"(?i)\b(?:password(?: for \S+)?\s*=?|identified by)\s*\Z").search(before):
        return False
    return bool(
        dialect == "postgresql"
        or pattern(_BEFORE_NAME).search(before)
        or pattern(_AFTER_NAME).match(text, end)
        or (columns and columns.start() < start < columns.end() and "default" not in before.lower())
    )


def sql_literals(text: str, start: int, end: int, *, double_quotes: bool = False) -> Iterator[TextRange]:
    for token in pattern(_SQL).finditer(text, start, end):
        if token.lastgroup == "quoted":
            is_name = pattern(r'"[\w$]+"').fullmatch(token[0]) or text.startswith(".", token.end())
            if double_quotes or not is_name:
                yield token.span()
        elif token.lastgroup in ("string", "dollars", "number") and token[0] != f"'{MASK}'":
            yield token.span()


def without_literals(statement: str, system: str = "") -> str:
    """The statement with "?" for each value, as OpenTelemetry's conventions write it."""
    if system in _COMMAND_SYSTEMS:
        # A value can hold a line break, so only a pipeline that is masked already keeps its lines.
        if pattern(r"(?:[A-Za-z._]++(?: \?)*+(?:\n|\Z))++").fullmatch(statement) and "?\n" in statement:
            return statement
        command, *arguments = statement.split(None, 16) or [""]
        return command + " ?" * len(arguments)
    if system in _DOCUMENT_SYSTEMS or statement.lstrip().startswith(("{", "[")):
        values = (token.span() for token in pattern(_DOCUMENT).finditer(statement) if not token["name"])
        return masked(statement, values, "?")
    if system in _DOUBLE_QUOTING_SYSTEMS:
        return masked(statement, sql_literals(statement, 0, len(statement), double_quotes=True), "?")
    return without_values(statement, len(statement), system=system)
