"""Calls one tool that is meant to fail, with the tool's name as the request ID: `URL TOOL`."""

import asyncio
import sys

import httpx2
from mcp import Client
from mcp.client.streamable_http import streamable_http_client


async def main(url, tool):
    async with (
        httpx2.AsyncClient(headers={"x-request-id": tool}, trust_env=False, timeout=60) as http,
        Client(streamable_http_client(url, http_client=http)) as client,
    ):
        assert (await client.call_tool(tool, {})).is_error


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
