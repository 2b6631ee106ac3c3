"""The literals in database statements."""

from collections.abc import Iterator

from errtrace.redaction.scanning import MASK, Stretch, masked, pattern
from errtrace.redaction.sql import without_values

__all__ = ["sql_literals", "without_literals", "without_values"]

_NUMBER = r"(?<![\w$:.?@])(?:0[xX][0-9a-fA-F]++|\d++(?:\.\d++)?(?:[eE][+-]?\d++)?)(?!\w)"
_SQL = (
    r"(?P<comment>--[^\n]*+|/\*.*?(?:\*/|\Z))|`[^`]*+`"
    # Whether \' ends a string depends on the server, so after one nothing can be trusted.
    r"|(?P<string>'(?:[^'\\]|''|\\[^'])*+(?:'|.*))"
    r'|(?P<quoted>"(?:[^"\\]|""|\\[^"])*+(?:"|.*))'
    r"|(?P<dollars>(?<!\w)\$(?P<tag>[A-Za-z_]\w{0,30}|)\$.*?(?:\$(?P=tag)\$|\Z))"
    rf"|(?P<number>{_NUMBER})"
)
_DOCUMENT = r"""(?:'(?:[^'\\]|\\.)*+'?|"(?:[^"\\]|\\.)*+"?)(?P<name>\s*+:)?|(?<![\w$.])\d[\d.]*+"""

_COMMAND_SYSTEMS = ("redis", "valkey", "memcached")
_DOCUMENT_SYSTEMS = ("mongodb", "elasticsearch", "opensearch", "couchdb")
#: Not SQL, but their strings and numbers look like its own.
_DOUBLE_QUOTING_SYSTEMS = ("graphql", "neo4j")


def sql_literals(text: str, start: int, end: int, *, double_quotes: bool = False) -> Iterator[Stretch]:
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
