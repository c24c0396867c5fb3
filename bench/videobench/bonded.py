"""The kinds of row in which the sender has several uplinks."""
import json
from datetime import datetime

from . import kinds
from .kinds import table

CCIDS = ["live", "3", "2"]
# An uplink counts as in use in a second in which it is given this many bits.
IN_USE = 150e3


def links(run):
    return [run.report["a_to_b"], *run.report["uplinks"]]


def carried(run, seconds):
    return " + ".join(f"{8 * link['bytes'] / seconds / 1e6:.2f}" for link in links(run))


def back_in_use(run):
    """Says by when the failed uplink had carried a second of data again, from the sender's --stats."""
    if not run.row.returns:
        return "-"
    number, seconds = run.row.returns
    returned = (run.folder / "began").stat().st_mtime + seconds
    for line in (run.folder / "send.jsonl").read_text().splitlines():
        sample = json.loads(line)
        after = datetime.fromisoformat(sample["time"]).timestamp() - returned
        rates = [path["bitrate_bps"] for path in sample["paths"] if path["interface"] == f"bad{number}"]
        if after > 1 and not sample["final"] and sum(rates) >= IN_USE:
            return f"{after:.1f} s"
    return "never"


@table(CCIDS, "on time", "exact", "corrupt", "delay p50 / p99", "each uplink, Mbit/s", "back in use by")
def feed(run):
    on_time, exact, corrupt, delays, *_ = kinds.feed(run)
    return on_time, exact, corrupt, delays, carried(run, 20), back_in_use(run)


def encoder(run, addresses):
    """Returns the two ends of an encoder that bonds the addresses, if there are several."""
    flags = f" --latency {run.row.latency}ms"
    if len(addresses) > 1:
        flags += " --bond " + ",".join(addresses)
    return [end + flags for end in kinds.encoder(run, 0, run.row.seconds)]


def media(run):
    return f"{8 * sum(kinds.viewed(run, 0).values()) / run.row.seconds / 1e6:.2f} Mbit/s"


def used(run):
    """Returns the share of the uplinks' capacity, where that is fixed."""
    if not run.row.capacity:
        return "-"
    return f"{100 * 8 * sum(link['bytes'] for link in links(run)) / run.row.seconds / run.row.capacity:.0f}%"


@table(CCIDS, "of the sum", "each uplink, Mbit/s", "media")
def adaptive(run):
    further = [f"10.78.{number + 1}.1" for number in range(len(run.row.uplinks))]
    a, b = encoder(run, ["10.77.0.1", *further])
    run.across(f"sleep 0.3; {a}", b)
    return used(run), carried(run, run.row.seconds), media(run)


@table(CCIDS, "of the sum", "each uplink, Mbit/s")
def perf(run):
    kinds.perf(run)
    return used(run), carried(run, run.row.seconds)


@table(CCIDS, "our share", "TCP's", "queueing delay p50 / p95", "dropped")
def one_link(run):
    """Three addresses on the row's only link, beside its TCP flow."""
    start, seconds = 0.3, run.row.seconds
    further = ["10.77.1.1", "10.77.2.1"]
    add = "".join(f"ip address add {address} dev bad0; " for address in further)
    binds = "".join(f" --bind {address}" for address in further)
    a = (f"{add}sleep {start}; "
         f"sendrecv perf --to {kinds.B} --ccid {run.stack} --duration {seconds}s {run.row.flags}{binds}")
    b = "ip route add 10.77.0.0/16 dev bad0; sendrecv perf --listen :6511 --once"
    link = run.across(*kinds.with_tcp(run, (a, b), start, seconds))
    shares = [f"{run.share(protocol, start, start + seconds):.0f}%" for protocol in ("udp", "tcp")]
    return *shares, kinds.queueing(link), kinds.dropped(link)
