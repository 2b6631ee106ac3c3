"""What a string of SQL does to the data and to the transaction. Whatever is not known to read, writes."""

import re
from enum import IntEnum, auto
from functools import lru_cache
from typing import NamedTuple

from errtrace.redaction.scanning import pattern


class Kind(IntEnum):
    READ = auto()
    WRITE = auto()
    #: A procedure, which may commit by itself.
    CALL = auto()
    #: May change a time limit.
    SET = auto()
    BEGIN = auto()
    COMMIT = auto()
    ROLLBACK = auto()
    SAVEPOINT = auto()
    RELEASE = auto()
    ROLLBACK_TO = auto()
    #: The phases of a two-phase commit. The second is of the transaction that this connection prepared.
    PREPARE = auto()
    COMMIT_PREPARED = auto()
    ROLLBACK_PREPARED = auto()
    #: Text that could hold any of the above.
    UNREADABLE = auto()


class Step(NamedTuple):
    kind: Kind
    #: What it writes, as "INSERT orders", or the name of its savepoint.
    label: str = ""


WRITING = frozenset({Kind.WRITE, Kind.CALL, Kind.UNREADABLE})


class Statement:
    """One object stands for all the strings that differ only in their values."""

    #: What its spans say of it, once one has been made.
    attributes: dict[str, str] | None = None

    def __init__(self, summary: str, *steps: Step, script: bool = False, one_row: bool = False) -> None:
        self.summary = summary
        self.steps = steps
        #: Several statements in one string.
        self.script = script
        #: An INSERT of a single row.
        self.one_row = one_row
        self.kinds = frozenset(step.kind for step in steps)
        self.labels = tuple(dict.fromkeys(step.label for step in steps if step.kind in WRITING))
        self.writes = bool(self.labels)
        self.reads = self.kinds <= {Kind.READ}
        self.plain_write = not script and self.kinds == {Kind.WRITE}
        self.undoes = not self.labels and not self.kinds.isdisjoint((Kind.ROLLBACK, Kind.ROLLBACK_TO))


BEGIN = Statement("BEGIN", Step(Kind.BEGIN))
COMMIT = Statement("COMMIT", Step(Kind.COMMIT))
ROLLBACK = Statement("ROLLBACK", Step(Kind.ROLLBACK))
FETCH = Statement("FETCH", Step(Kind.READ))
PREPARE = Statement("PREPARE TRANSACTION", Step(Kind.PREPARE))
UNREADABLE = Statement("SQL", Step(Kind.UNREADABLE, "SQL"), script=True)

_LONGEST_CACHED, _LONGEST_READ, _MAX_STEPS = 4096, 256 * 1024, 1000

#: For each system: more that is kept as it is, and its strings and comments. The second group is
#: PostgreSQL's, and the others leave it empty.
_LEXICON = {
    "postgresql": (
        r'"[^"]*+"|[`\[#]|(?<=\w)\$|\$(?!(?:[^\W\d]\w*+)?\$)|-(?!-)',
        r"(?<=\b[eE])'(?:[^'\\]++|\\.|'')*+'|'[^']*+'|--[^\n\r]*+|/\*(?:[^*/]++|\*(?!/)|/(?!\*))*+\*/"
        r"|(\$\w*+\$).*?\2",
    ),
    "mysql": (
        r"`[^`]*+`|[\[$]|-(?!-\s)",
        r"""'(?:[^'\\]++|\\.)*+'|"(?:[^"\\]++|\\.)*+"|(?:--|#)[^\n]*+|/\*(?!M?!).*?\*/()""",
    ),
    "sqlite": (r'"[^"]*+"|`[^`]*+`|\[[^\]]*+\]|[$#]|-(?!-)', r"'[^']*+'|--[^\n]*+|/\*.*?(?:\*/|\Z)()"),
}
_ORDINARY = r"""[^'"`\[$#/0-9-]++|(?<=[\w$])[0-9]++|/(?!\*)"""
_RUNS = {
    system: rf"(?s)((?:{_ORDINARY}|{kept})*+)(?:[0-9][0-9.]*+|{gone}|\Z|(.+))"
    for system, (kept, gone) in _LEXICON.items()
}
_QUOTED = r'"[^"]*+"|`[^`]*+`'
_PART = rf"(?:{_QUOTED}|\[[^\];]*+\]|[^;])++"
_WORD = rf"(?:{_QUOTED}|\[[^\]]*+\]|[^\W\d][\w$]*+)"
_NAME = rf"({_WORD}(?:\.{_WORD})*+)"
_FILLER = r"(?:(?:or \w+|low_priority|high_priority|delayed|quick|ignore|only|into|from|table) )*+"
_NESTED_WRITE = (
    rf"(?i){_QUOTED}|\b(?:for(?: no key)?|do|key|then) (?:update|delete)\b"
    rf"|\b((?:insert|replace|merge)(?= (?:into|or)\b)|update|delete)\b ?{_FILLER}{_NAME}?"
)
_READS = frozenset(
    str.split(
        "SELECT VALUES TABLE SHOW DESCRIBE DESC EXPLAIN WITH USE HELP FETCH MOVE CLOSE DECLARE LISTEN"
        " UNLISTEN DEALLOCATE PREPARE LOCK ATTACH DETACH"
    )
)
_CHANGES_ROWS = frozenset({"INSERT", "UPDATE", "DELETE", "REPLACE", "MERGE"})
#: MySQL commits before and after each of these.
_DEFINES = frozenset(str.split("CREATE ALTER DROP TRUNCATE RENAME GRANT REVOKE OPTIMIZE REPAIR FLUSH"))
_OTHER_VERBS = frozenset(
    str.split(
        "CALL DO EXECUTE COPY LOAD NOTIFY COMMENT REFRESH VACUUM ANALYZE REINDEX CLUSTER CHECK KILL SET RESET"
        " BEGIN UNLOCK"
    )
)


def read(sql: str, system: str) -> Statement:
    if len(sql) <= _LONGEST_CACHED and system != "mysql":  # whose drivers have put the values in by now
        return _cached(sql, system)
    if len(sql) <= _LONGEST_CACHED:
        return _read(sql, system)
    # A bulk INSERT, most likely. Its beginning tells enough, unless another statement may follow.
    head = pattern(r"(?i)\s*+(?:insert|replace|update|delete)\b(?:(?!/\*|--)[^'$#]){0,512}").match(sql)
    if head is None or sql.find(";", 0, len(sql) - 2) >= 0:
        return _read(sql, system) if len(sql) <= _LONGEST_READ else UNREADABLE
    summary = _table_of(" ".join(head[0].partition('"' if system == "mysql" else "\0")[0].split()))
    return Statement(summary, Step(Kind.WRITE, summary))


def _read(sql: str, system: str) -> Statement:
    runs = []
    for run, _, unmatched in pattern(_RUNS[system]).findall(sql):
        if unmatched:
            return UNREADABLE
        runs.append(run)
    outline = "\0".join(runs)  # the text, with a NUL for each value and comment
    return (_cached_outline if len(outline) <= _LONGEST_CACHED else _read_outline)(outline, system)


def _read_outline(outline: str, system: str) -> Statement:
    parts, in_body = [], False
    for raw in pattern(_PART).findall(outline):
        part = " ".join(raw.replace("\0", " ").split()).lstrip("( ")
        if in_body:
            in_body = system == "mysql" or part.upper() != "END"
        elif part:
            parts.append(part)
            # The body of a trigger or a procedure has semicolons of its own.
            routine = r"(?i)create\b[^(]*?\b(?:trigger|function|procedure|event)\b.*\bbegin\b(?!.*\bend$)"
            in_body = bool(pattern(routine).match(part))
    if len(parts) > _MAX_STEPS:
        return UNREADABLE
    found = [_read_part(part, system) for part in parts]
    steps = [step for _, its in found for step in its]
    summary = "; ".join(dict.fromkeys(summary for summary, _ in found))[:255]
    if in_body and pattern(r"(?i)\bend\b[^;]*;[\s\0]*\w[^;]*(?<!end)[;\s\0]*$").search(outline[-512:]):
        return UNREADABLE
    one_row = len(parts) == 1 and pattern(r"(?i)insert\b(?!.*(?:\) ?, ?\(|\bselect\b))").match(parts[0])
    return Statement(summary or "SQL", *steps, script=len(parts) > 1, one_row=bool(one_row))


_cached = lru_cache(maxsize=512)(_read)
_cached_outline = lru_cache(maxsize=512)(_read_outline)


def _read_part(part: str, system: str) -> tuple[str, list[Step]]:
    """The summary and the steps of one statement."""
    verb, upper = _verb(part), part[:200].upper()
    if system == "mysql" and (found := _read_mysql(part, verb, upper)):
        return found
    if found := _read_control(part, verb, upper, system):
        return found
    if verb in _CHANGES_ROWS:
        return _writing(_table_of(part))
    if verb in ("SET", "RESET", "DISCARD"):
        return verb, [Step(Kind.SET)]
    if verb == "PRAGMA":
        stored = r"\b(?:(?:USER_VERSION|SCHEMA_VERSION|APPLICATION_ID) ?[=(]|INCREMENTAL_VACUUM)"
        return _writing(verb) if pattern(stored).search(upper) else (verb, [Step(Kind.SET)])
    if verb == "COPY" and pattern(r"(?i)\bto stdout\b").search(part):
        return _read_query(part, verb)
    if verb in _READS:
        return _read_query(part, verb)
    summary = _table_of(part) if verb in _DEFINES or verb in _OTHER_VERBS else "SQL"
    may_commit = system == "mysql" or verb in ("CALL", "DO") or "CONCURRENTLY" in upper
    return summary, [Step(Kind.CALL if may_commit else Kind.WRITE, summary)]


def _read_query(part: str, verb: str) -> tuple[str, list[Step]]:
    """A statement that reads, unless a write is nested in it."""
    if verb in ("WITH", "COPY") or (verb == "EXPLAIN" and pattern(r"(?i)\banaly[sz]e\b").search(part)):
        writes = [each for each in pattern(_NESTED_WRITE).findall(part) if each[0]]
        if verb == "EXPLAIN" and not writes and pattern(r"(?i)\b(?:create|execute)\b").search(part):
            return _writing(verb)
        if labels := [f"{word.upper()} {_unquoted(name)}".rstrip() for word, name in writes]:
            return labels[0], [Step(Kind.WRITE, label) for label in labels]
    if verb not in ("SELECT", "WITH"):
        return verb, [Step(Kind.READ)]
    bare = pattern(_QUOTED).sub("x", part).lower()
    if pattern(r"\binto\b(?! ?@)").search(bare):
        return _writing("SELECT INTO")
    if "pg_notify" in bare:
        return _writing("NOTIFY")
    source = pattern(rf"(?i)\bfrom {_NAME}(?![.(]|\)(?! ?(?:as\b|\w+$|$)))").search(part)
    summary = f"SELECT {_unquoted(source[1])}" if source else "SELECT"
    return summary, [Step(Kind.SET if "set_config" in bare else Kind.READ)]


def _read_control(part: str, verb: str, upper: str, system: str) -> tuple[str, list[Step]] | None:
    if upper.startswith("PREPARE TRANSACTION"):
        return PREPARE.summary, [Step(Kind.PREPARE)]
    if upper.startswith(("COMMIT PREPARED", "ROLLBACK PREPARED")):
        summary = f"{verb} PREPARED"
        return _writing(summary) if verb == "COMMIT" else (summary, [Step(Kind.READ)])
    if verb == "BEGIN" or upper.startswith("START TRANSACTION"):
        return "BEGIN", [Step(Kind.COMMIT)] * (system == "mysql") + [Step(Kind.BEGIN)]
    named = rf"(?i)(?:savepoint|release|rollback(?: \w+){{0,2}}? to)\b ?(?:savepoint\b ?)?({_WORD})?"
    if savepoint := pattern(named).match(part):
        name = savepoint[1] or ""
        name = _unquoted(name if system == "postgresql" and name.startswith('"') else name.lower())
        kind = Kind.ROLLBACK_TO if verb == "ROLLBACK" else Kind[verb]
        return kind.name.replace("_", " "), [Step(kind, name)]
    if verb in ("COMMIT", "END", "ROLLBACK", "ABORT"):
        kind = Kind.COMMIT if verb in ("COMMIT", "END") else Kind.ROLLBACK
        return kind.name, [Step(kind)] + [Step(Kind.BEGIN)] * ("AND CHAIN" in upper)
    return None


def _read_mysql(part: str, verb: str, upper: str) -> tuple[str, list[Step]] | None:
    commit = Step(Kind.COMMIT)
    if inner := pattern(r"(?i)set statement .*?\bfor (.+)").match(part):
        return _read_part(inner[1], "mysql")
    if pattern(r"(?:CREATE(?: OR REPLACE)?|DROP) TEMPORARY ").match(upper) or verb == "LOAD":
        return _writing(_table_of(part))
    if verb in _DEFINES or pattern(r"SET (?:PASSWORD|DEFAULT ROLE)\b").match(upper):
        summary = _table_of(part)
        return summary, [commit, Step(Kind.WRITE, summary), commit]
    if verb in ("LOCK", "CHECK") or pattern(r"ANALYZE (?:\w+ )?TABLE\b").match(upper):
        return verb, [commit]
    if verb == "UNLOCK":  # which commits only if tables were locked
        return verb, [Step(Kind.CALL, "UNLOCK TABLES")]
    if verb in ("RESET", "END") or pattern(r"BEGIN NOT\b|SET (?:@@)?(?:GLOBAL|PERSIST)").match(upper):
        return verb, [Step(Kind.CALL, "SQL" if verb in ("BEGIN", "END") else verb)]
    if verb == "XA":
        action = _verb(upper[3:])
        steps = {
            "START": [Step(Kind.BEGIN)],
            "BEGIN": [Step(Kind.BEGIN)],
            "COMMIT": [Step(Kind.WRITE, "XA COMMIT"), commit],
            "ROLLBACK": [Step(Kind.ROLLBACK)],
        }
        return (f"XA {action}", steps[action]) if action in steps else (verb, [Step(Kind.READ)])
    return None


def _writing(summary: str) -> tuple[str, list[Step]]:
    return summary, [Step(Kind.WRITE, summary)]


def _verb(part: str) -> str:
    return re.split(r"\W", part[:32], maxsplit=1)[0].upper()


def _table_of(part: str) -> str:
    """The verb, and what it acts on: "INSERT orders"."""
    verb = _verb(part)
    if verb in _CHANGES_ROWS or verb in ("TRUNCATE", "COPY", "CALL"):
        found = pattern(rf"(?i)\w+ ?{_FILLER}(?!(?:into|from|set|values?)\b){_NAME}").match(part)
        return f"{verb} {_unquoted(found[1])}" if found else verb
    found = pattern(
        rf"(?i)(?:create|alter|drop)(?: \w+){{0,3}}? table (?:if(?: not)? exists )?{_NAME}"
    ).match(part)
    return f"{verb} TABLE {_unquoted(found[1])}" if found else verb


def _unquoted(name: str) -> str:
    return pattern(r'["`\[\]]').sub("", name)[:128]
