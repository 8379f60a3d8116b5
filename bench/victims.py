#!/usr/bin/python3
"""Compares the pages that FASS evicts with the choices of LRU and of the optimum.

A run in a tiny budget faults on nearly every page that the program turns to, so its faults stand
for the program's references. They are replayed for each size of resident set, beside a run under
FASS in that size. Needs root, perf, and fassctl on the PATH.
"""

import argparse
import heapq
import json
import os
import subprocess
import tempfile
from collections import OrderedDict

PAGE_BYTES = os.sysconf("SC_PAGESIZE")
TINY_MIB = 3

# With these, the budget holds resident pages alone, and each page-in is a fault.
SETTINGS = ["pool=0", "readahead=off", "compression=none", "min-lifetime=off"]


def lru(references: list[int], frames: int) -> int:
    """Returns the page-ins, which do not include a page's first touch.

    >>> lru([7, 0, 1, 2, 0, 3, 0, 4, 2, 3, 0, 3, 2, 1, 2, 0, 1, 7, 0, 1], 3)
    6
    """
    resident: OrderedDict[int, None] = OrderedDict()
    misses = 0
    for page in references:
        misses += page not in resident
        resident[page] = None
        resident.move_to_end(page)
        if len(resident) > frames:
            resident.popitem(last=False)
    return misses - len(set(references))


def optimum(references: list[int], frames: int) -> int:
    """Like lru(), by Belady's rule: the page that is needed last leaves.

    >>> optimum([7, 0, 1, 2, 0, 3, 0, 4, 2, 3, 0, 3, 2, 1, 2, 0, 1, 7, 0, 1], 3)
    3
    """
    next_use = [0] * len(references)
    seen_at: dict[int, int] = {}
    for at, page in reversed(list(enumerate(references))):
        next_use[at] = seen_at.get(page, len(references))
        seen_at[page] = at

    resident: set[int] = set()
    # A page's outdated entries lie in the past, so they never come to the top.
    latest_first: list[tuple[int, int]] = []
    misses = 0
    for page, needed_at in zip(references, next_use):
        if page not in resident:
            misses += 1
            if len(resident) == frames:
                resident.remove(heapq.heappop(latest_first)[1])
            resident.add(page)
        heapq.heappush(latest_first, (-needed_at, page))
    return misses - len(seen_at)


def run(launcher: list[str], mib: int, command: str) -> int:
    """Runs the command under FASS, and returns its page-ins."""
    with tempfile.TemporaryDirectory() as directory:
        report = f"{directory}/report.json"
        options = ["--device=sim,size=256M", f"--budget={mib}M", f"--report={report}"]
        options += [f"--set={setting}" for setting in SETTINGS]
        words = [*launcher, "fassctl", "run", *options, "--", "sh", "-c", command]
        subprocess.run(words, check=True, stdout=subprocess.DEVNULL)
        with open(report, encoding="utf-8") as file:
            return int(json.load(file)["paging"]["pages_in"])


def record(process: str, command: str) -> list[int]:
    with tempfile.TemporaryDirectory() as directory:
        data = f"{directory}/perf.data"
        perf = ["perf", "record", "-qdc1", "-e", "page-faults:u", "-o", data, "--"]
        run(perf, TINY_MIB, command)
        script = ["perf", "script", "-i", data, "--comms", process, "-F", "addr"]
        return [int(word, 16) // PAGE_BYTES for word in subprocess.check_output(script).split()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("process", help="the name of the process that holds the memory")
    parser.add_argument("command", help="a shell command that runs it")
    parser.add_argument("mib", type=int, nargs="+", help="sizes of the resident set")
    arguments = parser.parse_args()
    if min(arguments.mib) <= TINY_MIB:
        parser.error(f"each size must be above the recording's {TINY_MIB} MiB")
    references = record(arguments.process, arguments.command)
    if not references:
        parser.error(f"the command ran no process named {arguments.process}")
    for mib in arguments.mib:
        frames = mib * 2**20 // PAGE_BYTES
        ours = run([], mib, arguments.command)
        print(
            f"| {arguments.process} | {mib} | {optimum(references, frames):,}"
            f" | {lru(references, frames):,} | {ours:,} |"
        )


if __name__ == "__main__":
    main()
