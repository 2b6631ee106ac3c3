"""Redis commands as targets: their names and whether they write. No key or value is ever shown."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

from errtrace.model.settings import DependencySettings, Settings
from errtrace.outbound.target import Target
from errtrace.telemetry.spans import Attributes, present


def _names(words: str) -> frozenset[str]:
    return frozenset(word.replace("+", " ") for word in words.split())


#: The commands that change no data. Every other is taken for a write.
READS = _names("""
    GET MGET GETRANGE SUBSTR STRLEN LCS GETBIT BITCOUNT BITPOS BITFIELD_RO EXISTS TYPE TTL PTTL EXPIRETIME
    PEXPIRETIME KEYS SCAN RANDOMKEY DBSIZE DUMP TOUCH SORT_RO OBJECT HGET HMGET HGETALL HKEYS HVALS HLEN
    HEXISTS HSTRLEN HSCAN HRANDFIELD HTTL HPTTL HEXPIRETIME HPEXPIRETIME LINDEX LLEN LRANGE LPOS SCARD
    SISMEMBER SMISMEMBER SMEMBERS SRANDMEMBER SSCAN SDIFF SINTER SINTERCARD SUNION ZCARD ZCOUNT ZLEXCOUNT
    ZSCORE ZMSCORE ZRANK ZREVRANK ZRANGE ZREVRANGE ZRANGEBYSCORE ZREVRANGEBYSCORE ZRANGEBYLEX ZREVRANGEBYLEX
    ZRANDMEMBER ZSCAN ZDIFF ZINTER ZINTERCARD ZUNION XLEN XRANGE XREVRANGE XREAD XPENDING XINFO PFCOUNT
    GEODIST GEOHASH GEOPOS GEOSEARCH GEORADIUS_RO GEORADIUSBYMEMBER_RO EVAL_RO EVALSHA_RO FCALL_RO
    PING ECHO TIME INFO ROLE LASTSAVE COMMAND PUBSUB AUTH HELLO SELECT READONLY WATCH UNWATCH WAIT WAITAOF
    SCRIPT+EXISTS SCRIPT+LOAD FUNCTION+LIST CONFIG+GET MEMORY+USAGE MEMORY+STATS SLOWLOG+GET SLOWLOG+LEN
    CLIENT+ID CLIENT+INFO CLIENT+LIST CLIENT+GETNAME CLIENT+SETNAME CLIENT+SETINFO ACL+WHOAMI
    CLUSTER+INFO CLUSTER+NODES CLUSTER+SLOTS CLUSTER+SHARDS SENTINEL+MASTER SENTINEL+MASTERS SENTINEL+SLAVES
    SENTINEL+REPLICAS SENTINEL+SENTINELS SENTINEL+GET-MASTER-ADDR-BY-NAME
    JSON.GET JSON.MGET JSON.TYPE JSON.STRLEN JSON.ARRLEN JSON.ARRINDEX JSON.OBJKEYS JSON.OBJLEN FT.SEARCH
    FT.AGGREGATE FT.INFO TS.GET TS.MGET TS.RANGE TS.REVRANGE TS.MRANGE TS.INFO BF.EXISTS BF.MEXISTS CF.EXISTS
""")
#: Redis undoes nothing, so these may have written before they failed.
NOT_ATOMIC = _names("EVAL EVALSHA FCALL MIGRATE EXEC")
_WAITING_POPS = _names("BLPOP BRPOP BLMPOP BLMOVE BRPOPLPUSH BZPOPMIN BZPOPMAX BZMPOP")
#: These wait on purpose.
BLOCKING = _WAITING_POPS | _names("XREAD XREADGROUP WAIT WAITAOF")
_WITH_SUBCOMMANDS = _names("ACL CLIENT CLUSTER CONFIG FUNCTION MEMORY SCRIPT SENTINEL SLOWLOG XGROUP")
_WORD = re.compile(r"[A-Z][A-Z_.-]{0,31}")
_MOST_LISTED = 8


def name_of(first: object) -> str:
    """A command's name, from its first argument, into which a caller may have put the whole command."""
    return _name(first[:64]) if isinstance(first, str | bytes) else "UNKNOWN"


@lru_cache(maxsize=512, typed=True)
def _name(first: str | bytes) -> str:
    words = (first if isinstance(first, str) else first.decode("latin-1")).upper().split() or [""]
    words = words[: 2 if words[0] in _WITH_SUBCOMMANDS else 1]
    return " ".join(words) if all(map(_WORD.fullmatch, words)) else "UNKNOWN"


def declined(name: str, args: Sequence[object], reply: object) -> bool:
    """Whether the reply to a conditional write says that nothing was written."""
    if reply is False:
        return name in ("SETNX", "MSETNX")
    if reply is not None or name != "SET":
        return reply is None and name in _WAITING_POPS
    options = set(map(name_of, args[3:]))
    return "GET" not in options and not options.isdisjoint(("NX", "XX"))


class Command(Target):
    frequent = True

    def __init__(self, server: Mapping[str, Any], name: str, args: Sequence[object]) -> None:
        """`server` holds a pool's arguments for its connections."""
        self._server, self.name = server, name
        self.host, self.port = server.get("host") or "", server.get("port")
        self._key = hash(args[1]) if len(args) > 1 and type(args[1]) in (str, bytes, int) else 0

    def default_name(self) -> str:
        return "redis"

    def fingerprint(self) -> int:
        return hash((self.name, self._key))

    def repeatable(self, settings: Settings, rules: DependencySettings) -> bool:
        return not self.writes() or "*" in rules.repeatable

    def writes(self) -> bool:
        return self.name not in READS

    def operation(self) -> str:
        return self.name

    def span_name(self, dependency: str) -> str:
        return self.name

    def span_attributes(self, dependency: str) -> Attributes:
        return present(
            {
                "db.system.name": "redis",
                "db.operation.name": self.name,
                "db.namespace": str(self._server.get("db") or 0),
                "server.address": self.host or self._server.get("path"),
                "server.port": int(str(self.port)) if str(self.port).isdigit() else None,
            }
        )


class Batch(Command):
    """A pipeline or a transaction."""

    def __init__(self, server: Mapping[str, Any], name: str, stack: Sequence[Any]) -> None:
        super().__init__(server, name, stack[0][0] if stack else ())
        self.commands = [name_of(args[0]) for args, _ in stack]
        #: The writes that the effects name. Once the replies are in, those that were not refused.
        self.listed = [each for each in self.commands if each not in READS]
        self._writes = bool(self.listed)

    def fingerprint(self) -> int:
        return hash((self.name, self._key, *self.commands))

    def writes(self) -> bool:
        return self._writes

    def operation(self) -> str:
        distinct = list(dict.fromkeys(self.listed))
        shown = ", ".join(distinct[:_MOST_LISTED]) + (", ..." if len(distinct) > _MOST_LISTED else "")
        return f"{self.name} ({shown})" if shown else self.name

    def span_name(self, dependency: str) -> str:
        return f"{self.name} {self.commands[0]}" if len(set(self.commands)) == 1 else self.name

    def span_attributes(self, dependency: str) -> Attributes:
        size = {"db.operation.batch.size": len(self.commands)} if len(self.commands) > 1 else {}
        return super().span_attributes(dependency) | {"db.operation.name": self.span_name(dependency), **size}
