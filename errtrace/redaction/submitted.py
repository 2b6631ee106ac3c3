"""Submitted values, as databases, validators and Python's conversions quote them in their errors."""

from collections.abc import Iterator

from errtrace.redaction.scanning import Rule, TextRange, after, between, literal, pattern, until
from errtrace.redaction.sql import sql_literals

#: The end of one field of a driver's message: another follows, or the rest of a stack trace does.
_FIELD_END = (
    r"(?:\s*+\Z|\n[ |]*+(?:(?:DETAIL|HINT|CONTEXT|QUERY|LINE \d+):|\[SQL|\[parameters|\(Background|\n|\+-))"
)
_CLOSING_QUOTE = f'"{_FIELD_END}'
_LINE_END = r"\n"
_PRECEDES = (
    r" (?:is not a valid |is not among the defined |is not in (?:list|deque)|does not appear to be an ip"
    r"|value (?:has |must be )|is not (?:of type|one of|valid under|a multiple of|a ')|is too (?:long|short)"
    r"|does not match '|is (?:less|greater) than (?:or equal to )?the m|has non-unique elements)"
)
_QUOTED_VALUE = (
    r"(?:(?:\b(?:invalid|unsupported|unexpected|illegal|bad|duplicate|incorrect|field's) value"
    r"(?: at '[^'\s]{1,100}' \([\w./]{1,100}\),| for [^\s:]{1,100}:|:)?|for input string:|from string) "
    r"""(?=\\?['"]))"""
)
_OPENING_QUOTES = {"'": "'", '"': '"', "\u201d": "\u201c"}


def _rule(clues: str, opening: str, closing: str) -> Rule:
    return tuple(clues.split("|")), between(opening, closing)


def _rest_of_line(*openings: str) -> Rule:
    """Python cuts a long value short, closing quote and all, so the line's end is the one to trust."""
    return openings, between("|".join(opening.replace("(", r"\(") for opening in openings), _LINE_END)


def _excerpts(text: str, lowered: str) -> Iterator[TextRange]:
    """PostgreSQL's excerpt of a statement can begin in the middle of a string."""
    for found in pattern(r"\b(?:LINE \d+:|JSON data, line \d+:) ([^\n]*)").finditer(text):
        yield found.span(1)


def _statements(text: str, lowered: str) -> Iterator[TextRange]:
    position = 0
    while found := pattern(r'\[SQL: |\bQUERY:  |SQL statement "').search(text, position):
        closing = {"[": rf"\]{_FIELD_END}", "Q": _FIELD_END, "S": r'"(?:\nPL/|\s*+\Z)'}[found[0][0]]
        position = until(text, found.end(), closing)
        yield from sql_literals(text, found.end(), position)


def _aws_values(text: str, lowered: str) -> Iterator[TextRange]:
    """Known by how they begin, as the words after a long one are never read."""
    position = 0
    while found := pattern(r"\bValue (?=\\?['(\[])").search(text, position):
        start, position = literal(text, found.end())
        yield start, position


def _near(text: str, start: int) -> TextRange:
    """Where a parser stopped. One word or sign is worth more to the operator than it gives away."""
    if pattern(r'(?:[A-Za-z_]{1,30}|[^\w\s"]{1,2})"(?!\w)').match(text, start):
        return start, start
    return start, until(text, start, f'": syntax error|{_CLOSING_QUOTE}')


def _leading(text: str, lowered: str) -> Iterator[TextRange]:
    """The value before words such as "is not a valid"."""
    previous = 0
    for found in pattern(_PRECEDES).finditer(lowered):
        end = found.start()
        line = max(previous, text.rfind("\n", previous, end) + 1)
        last = text[end - 1 : end]
        backwards = text[line:end][::-1]
        if last in _OPENING_QUOTES:
            opening = until(backwards, 1, rf"""{_OPENING_QUOTES[last]}b?(?:[\s(\[=:'"]|\Z)""")
            yield end - opening, end - 1
        elif last.isdigit():
            yield end - until(backwards, 0, r"""[\s'"(]"""), end
        elif last in ("]", "}"):
            yield until(text[:end], line, r"[\[{]"), end
        previous = found.end()


RULES: tuple[Rule, ...] = (
    # PostgreSQL
    _rule(
        ")=(",
        r"\)=\(",
        r"\) (?:already exists|is not present|is still referenced|is duplicated|conflicts with)"
        rf"|\)\.{_FIELD_END}",
    ),
    _rule("failing row contains", r"failing row contains \(", rf"\)\.{_FIELD_END}"),
    _rule(
        ': "',
        r"(?:invalid input (?:syntax|value) for [^:\n]{1,100}|malformed \w+ literal|out of range[^:\n]{0,40}"
        r"|invalid (?:\w+ ){0,2}(?:value|digit)|in tsquery|in tsvector"
        r'|copy [^\n:]{1,150}, line \d+[^\n:]{0,80}): "',
        _CLOSING_QUOTE,
    ),
    _rule('value "', r'\bvalue "', r'" (?:is out of range|for )|' + _CLOSING_QUOTE),
    _rule('time zone "', 'time zone "', '" not recognized'),
    _rule('but found "', 'but found "', rf'"\.{_FIELD_END}'),
    _rule('" after "', 'missing "=" after "', '" in connection info'),
    _rule("parameter $|parameters: $", r"portal [^\n$]{0,80}parameters?:? \$\d+ = ", _FIELD_END),
    _rule(
        "query argument $",
        r"query argument \$\d+[^:\n]{0,60}: ",
        r" \((?:'\w{1,12}' object |expected |value out of |an? [\w-]+ (?:object )?is required)|\n",
    ),
    (("line ",), _excerpts),
    (('near "',), after('near "', _near)),
    # MySQL, SQL Server, MongoDB, Redis
    _rule("duplicate entry", r"duplicate entry \\?'", r"\\?' for key"),
    _rule(
        " value: ",
        r"(?:incorrect \w+|truncated) value: \\?'",
        r"""\\?'(?: for (?:column|function)|\.?["']\))""",
    ),
    _rule("to use near", r"to use near \\?'", r"\\?' at line \d"),
    _rule("char value '", "char value '", "' to data type"),
    _rest_of_line("duplicate key value is ", "dup key: ", "with args beginning with: "),
    _rule("command # ", r"command # \d+ \([a-z._]+ ", r"\) of pipeline caused"),
    # SQLAlchemy
    _rule("[parameters: ", r"\[parameters: ", rf"\]{_FIELD_END}"),
    (("[sql: ", "query:  ", 'sql statement "'), _statements),
    # Pydantic, FastAPI, Django, jsonschema, botocore
    _rule("input_value=", "input_value=", r", input_type=[\w.]+\]"),
    (("input'", 'input"', "input\\"), after(r"""['"]input\\{0,7}['"]: ?""", literal)),
    _rule("input tag ", r"input tag \\?'", r"\\?' found using"),
    (("union_tag_invalid",), after(r"""['"]tag['"]: ?""", literal)),
    _rest_of_line("expected a number but got "),
    _rule('invalid pk "', 'invalid pk "', '" - object'),
    _rule("on instance", r"\n[ |]*on instance[^\n]{0,200}:\n", r"\n\n"),
    _rule("for parameter ", r"for parameter [^\s,]{1,200}, value: ", ", (?:type|valid [a-z ]+): "),
    ((" is ", " does not ", " value ", " has non-"), _leading),
    # AWS, Google, Kubernetes, Elasticsearch, GraphQL and Java services
    _rule("graphql request:", r"graphql request:\d+:\d+\n", r"\n\n|\Z"),  # the query's own lines follow
    _rule(" failed to satisfy", r"\bvalue \\?'", r"\\?' (?:at|for) \\?'[^'\s]{1,200}' failed to satisfy"),
    _rule(
        " for parameter ", r"\bvalue (?=[^\n]{1,300}? for parameter \S{1,80} is invalid)", " for parameter "
    ),
    (("value '", "value \\'", "value (", "value ["), _aws_values),
    (("value", "input string", "from string"), after(_QUOTED_VALUE, literal)),
    # Celery, when a task has no retries left
    _rule(" args:", r"can\\?'t retry \S{1,300} args:", _LINE_END),
    # The standard library and dateutil. A "port" that is no number is often part of a password.
    _rule("invalid literal for", r"invalid literal for (?:int\(\) with base \d+|\w+): ", _LINE_END),
    _rule("time data ", r"""time data (?=\\?['"])""", " does not match format|" + _LINE_END),
    _rest_of_line("string to float: ", "isoformat string: ", "data remains: ", "unknown string format: "),
    _rest_of_line("to integer value as ", "invalid port: ", "nonnumeric port: "),
    (("invalid uuid ",), after(r"""invalid uuid (?=\\?['"])""", literal)),
)
