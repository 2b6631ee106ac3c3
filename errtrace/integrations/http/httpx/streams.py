"""Streamed httpx bodies, whose failure shows only after the headers."""

from collections.abc import AsyncGenerator, AsyncIterator, Iterator
from typing import Any

from errtrace.outbound.http import HttpCall


class _Proxy:
    """Passes a streamed body through untouched, and ends the call when it ends."""

    def __init__(self, watched: Any, call: HttpCall) -> None:
        self._watched = watched
        self._call = call

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_watched"), name)


class WatchedDecoder(_Proxy):
    """A body is decompressed above its stream, which never hears of that failing."""

    def decode(self, data: bytes) -> Any:
        with self._call.reading():
            decoded = self._watched.decode(data)
        return decoded if isinstance(decoded, bytes) else iter(Watched(decoded, self._call))


class Watched(_Proxy):
    def __iter__(self) -> Iterator[bytes]:
        with self._call.reading():
            yield from self._watched

    def close(self) -> None:
        self._call.finish(None)
        self._watched.close()


class WatchedAsync(_Proxy):
    async def __aiter__(self) -> AsyncIterator[bytes]:
        chunks = aiter(self._watched)
        try:
            with self._call.reading():
                async for chunk in chunks:
                    yield chunk
        finally:
            if isinstance(chunks, AsyncGenerator):
                await chunks.aclose()

    async def aclose(self) -> None:
        self._call.finish(None)
        await self._watched.aclose()
