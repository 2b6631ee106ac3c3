"""Runs the stacks in turn, round after round, and prints the medians of each round's ratios."""

import argparse
import http.client
import json
import random
import subprocess
import sys
from collections import defaultdict
from contextlib import ExitStack
from statistics import median, quantiles

from benchmarks.overhead.stacks import CALLS, CASES, EMITS

MODES = {
    "export": "in process, with OTLP export of every trace",
    "tenth": "in process, with OTLP export of a tenth of the successes",
    "process": "in process, with exports discarded",
    "sockets": "over sockets, with OTLP export",
}

Costs = dict[tuple[str, str], list[float]]


class Worker:
    def __init__(self, closing: ExitStack, *arguments: str) -> None:
        command = [sys.executable, "-m", "benchmarks.overhead.worker", *arguments]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        closing.enter_context(self.process)
        closing.callback(self.process.kill)
        self.port = None if len(arguments) == 4 else int(self.read())

    def read(self) -> float:
        assert self.process.stdout
        return float(self.process.stdout.readline())

    def ask(self, *question: object) -> float:
        print(json.dumps(question), file=self.process.stdin, flush=True)
        return self.read()

    def cost(self, case: str, count: int) -> float:
        """The CPU microseconds of one request, in all of the service's threads."""
        if self.port is None:
            return self.ask(case, count) / count * 1e6
        path, statuses = CASES[case]
        connection, before = http.client.HTTPConnection("127.0.0.1", self.port, timeout=30), self.ask()
        for _ in range(count):
            connection.request("GET", path)
            response = connection.getresponse()
            response.read()
            assert response.status in statuses
            if response.status >= 500:  # the server closes the connection after a crash
                connection.close()
        connection.close()
        return (self.ask() - before) / count * 1e6


def measure(framework: str, mode: str, stacks: list[str], cases: list[str], rounds: int, count: int) -> Costs:
    costs: Costs = defaultdict(list)
    order = random.Random(0)
    with ExitStack() as closing:
        peer = "" if mode == "process" else f"http://127.0.0.1:{Worker(closing).port}"
        details = [peer] if mode == "sockets" else [peer, "0.1" if mode == "tenth" else "1"]
        workers = {stack: Worker(closing, framework, stack, *details) for stack in stacks}
        for number in range(rounds + 1):
            for case in cases:
                share = CALLS if case == "one call" else 1
                for stack in order.sample(stacks, len(stacks)):
                    cost = workers[stack].cost(case, max(1, count // share)) / share
                    if number:  # the first round only warms up
                        costs[stack, case].append(cost)
    return costs


def ratios(costs: Costs, stack: str, base: str, case: str) -> list[float]:
    return [ours / theirs for ours, theirs in zip(costs[stack, case], costs[base, case], strict=True)]


def show(title: str, costs: Costs, stacks: list[str]) -> None:
    cases = list(dict.fromkeys(case for _, case in costs))
    print(f"\n### {title}\n\n| stack | {' | '.join(cases)} |\n|---|{'---|' * len(cases)}")
    for stack in stacks:
        cells = (
            f"{median(ratios(costs, stack, 'assembled', c)):.2f} ({median(costs[stack, c]):.0f})"
            for c in cases
        )
        print(f"| {stack} | {' | '.join(cells)} |")
    if {"contrib", "contrib+errtrace"} <= set(stacks):
        spreads = (quantiles(ratios(costs, "contrib+errtrace", "contrib", case)) for case in cases)
        cells = (f"{mid - 1:+.0%} ({low - 1:+.0%} to {high - 1:+.0%})" for low, mid, high in spreads)
        print(f"| errtrace added to contrib (quartiles) | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.overhead", description=__doc__)
    parser.add_argument("--rounds", type=int, default=21)
    parser.add_argument("--requests", type=int, default=96, help="a round, for each stack and case")
    parser.add_argument("--framework", choices=["starlette", "fastapi"])
    parser.add_argument("--mode", choices=MODES)
    parser.add_argument("--cases", nargs="*", default=list(CASES), choices=CASES)
    parser.add_argument("--without", nargs="*", default=[], choices=sorted(EMITS.keys() - {"assembled"}))
    options = parser.parse_args()
    stacks = [stack for stack in EMITS if stack not in options.without]
    print("CPU a request relative to the assembled stack, and in microseconds. What each stack emits:\n")
    for stack in stacks:
        print(f"- {stack}: {EMITS[stack]}")
    for mode in [options.mode] if options.mode else MODES:
        # The other stacks have no sampling to compare.
        chosen = [each for each in stacks if mode != "tenth" or each in ("bare", "assembled", "errtrace")]
        for framework in [options.framework] if options.framework else ["fastapi", "starlette"]:
            costs = measure(framework, mode, chosen, options.cases, options.rounds, options.requests)
            show(f"{framework}, {MODES[mode]}", costs, chosen)


main()
