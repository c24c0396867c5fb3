#!/usr/bin/env -S python3 -B
"""Video across bad links, beside SRT, RIST, plain RTP, pion's GCC and TCP.

Prints Markdown tables. videobench/rows.py has the rows, and videobench/kinds.py says how each is measured.
Needs root, Go, ffmpeg, iperf3, srt-tools and rist-tools. A row with one stack takes 25 s to 2 minutes.
Clips are kept in ~/.cache/dccpmedia-bench.
"""
import argparse
import dataclasses
import itertools
import os
import re
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from videobench import rig
from videobench.rows import ROWS

STACKS = sorted({stack for row in ROWS for stack in row.kind.stacks})


def arguments():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("patterns", nargs="*", metavar="PATTERN", type=re.compile,
                        help="run the rows whose names match one of these regular expressions (default: all)")
    parser.add_argument("--list", action="store_true", help="print the rows, and run nothing")
    parser.add_argument("--stacks", type=lambda text: text.split(","), metavar="A,B",
                        help=f"run these in place of each row's own: {', '.join(STACKS)}")
    parser.add_argument("--seed", type=int, default=1, help="of the link's random choices (default: 1)")
    parser.add_argument("--jobs", type=int, default=1, help="runs side by side (default: 1)")
    parser.add_argument("--seconds", type=int, help="cut short the sources that are not clips, for a quick look")
    parser.add_argument("--traces", type=Path, metavar="FOLDER",
                        default=Path(os.environ.get("DCCPMEDIA_SAMPLES", ".")) / "traces",
                        help="Mahimahi's uplink traces (default: $DCCPMEDIA_SAMPLES/traces)")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep each run's logs, statistics and output")
    args = parser.parse_args()
    for stack in args.stacks or []:
        if stack not in STACKS:
            parser.error(f"there is no stack {stack!r}; choose from {', '.join(STACKS)}")
    if args.jobs < 1 or args.seconds is not None and args.seconds < 10:
        parser.error("--jobs must be at least 1, and --seconds at least 10")
    args.chosen = list(choose(args))
    if not args.chosen:
        parser.error("no row matches; --list prints them")
    return args


def choose(args):
    """Yields each row and stack to run."""
    for row in ROWS:
        if args.patterns and not any(pattern.search(row.name) for pattern in args.patterns):
            continue
        for stack in args.stacks or row.stacks.split():
            if stack in row.kind.stacks:
                yield dataclasses.replace(row, seconds=args.seconds or row.seconds), stack


def line(cells):
    return "| " + " | ".join(map(str, cells)) + " |"


def measure(args, folder, row, stack):
    run = rig.Run(folder, row, stack, args.seed, args.traces.resolve())
    try:
        cells = row.kind(run)
        return line([row.name, stack + run.doubts(), *cells])
    except rig.Unavailable as reason:
        return line([row.name, stack, f"not measured: {reason}"])
    finally:
        if not args.keep:
            shutil.rmtree(run.folder)


def main():
    args = arguments()
    if args.list:
        for row, group in itertools.groupby(args.chosen, lambda pair: pair[0]):
            stacks = ",".join(stack for _, stack in group)
            print(f"{row.name:34}{stacks:23}{row.link}")
        return
    with tempfile.TemporaryDirectory() as work, ThreadPoolExecutor(args.jobs) as pool:
        rig.build(work)
        folder = (args.keep or Path(work)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        kind = None
        results = pool.map(lambda pair: measure(args, folder, *pair), args.chosen)
        for (row, _), result in zip(args.chosen, results):
            if row.kind is not kind:
                kind = row.kind
                head = ["row", "stack", *kind.columns]
                print(f"\n{line(head)}\n{line(['---'] * len(head))}")
            print(result, flush=True)


main()
