"""Passwords in command lines, as a shell would read them or as `subprocess` prints their arguments."""

from collections.abc import Iterator

from errtrace.redaction.scanning import Rule, TextRange, after, literal, pattern, until

#: A short option means what its program says: "-p" is a password to mysql, and a port to psql.
_OPTIONS = {
    program: option
    for option, programs in {
        "p": "mysql mariadb mongo sshpass login 7z unrar influx cqlsh",
        "P": "sqlcmd bcp zip unzip mosquitto_ ipmitool",
        "a": "redis-cli valkey-cli",
        "w": "ldapsearch ldapadd ldapmodify ldapdelete ldapwhoami",
        "k": "openssl",
        "b": "curl",
    }.items()
    for program in programs.split()
}
_PROGRAM = rf"(?<![\w-])({'|'.join(_OPTIONS)})[\w.-]{{0,12}}(?=['\" \\])"
_NEXT_ARGUMENT = r"""(?:\\{0,7}['"], ?| +)"""
_ARGUMENT_END = r"""\s|\\{0,7}['"](?:[\s,)\]]|\Z)"""
#: Up to the colon of "-u bob:password". "-u 1000:1000" is a user and a group.
_USER = (
    rf"""(?<![\w-])(?:-[a-z]{{0,4}}u|-a|--(?:proxy-)?user|--(?:basic-)?auth|--creds)(?:{_NEXT_ARGUMENT}|=)?"""
    r"""(?:\\{0,7}['"])?(?!\d+:\d+\b)(?:[\w.@+\\-]|\[redacted\]){0,100}+(?::|(?<=\w)%)(?!//)"""
)


def _rest_of_argument(text: str, start: int) -> TextRange:
    """In quotes, an argument can hold spaces."""
    opening = pattern(r"""(['"])(?<![\w\]].)[^\s'"]*\Z""").search(text, max(0, start - 130), start)
    end = rf"\\{{0,7}}{opening[1]}(?:[\s,)\]'\"]|\Z)|\n" if opening else _ARGUMENT_END
    return start, until(text, start, end)


def _short_options(text: str, lowered: str) -> Iterator[TextRange]:
    end = 0
    read: dict[str, int] = {}
    for program in pattern(_PROGRAM).finditer(lowered):
        option, position = _OPTIONS[program[1]], program.end()
        if position < read.get(option, 0):
            continue
        if position >= end:
            end = until(text, position, r"\n|&&| \| ")
        read[option] = end
        source = rf"""(?<=[\s'"])-{option}(?:(?P<apart>{_NEXT_ARGUMENT})(?!\\*+['"]?-)|(?=[^\s'"\\]))"""
        while found := pattern(source).search(text, position, end):
            start = found.end()
            in_quotes = found["apart"] and pattern(r"""\\{0,7}['"]""").match(text, start)
            stretch = literal(text, start) if in_quotes else _rest_of_argument(text, start)
            # The same line may name another program, to which "-p" is a port.
            if not pattern(r"\d{2,5}(?::\d{2,5})?").fullmatch(text, *stretch) or not found["apart"]:
                yield stretch
            position = max(stretch[1], start)
        read[option] = max(end, position)


RULES: tuple[Rule, ...] = (
    ((" -", "'-", '"-'), after(_USER, _rest_of_argument)),
    ((" -", "'-", '"-'), _short_options),
)
