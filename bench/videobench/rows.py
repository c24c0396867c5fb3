"""The rows. A link has 50 ms of RTT and a queue of 300 ms, unless its row says otherwise."""
from dataclasses import dataclass
from typing import Callable

from . import bonded, kinds


@dataclass
class Uplink:
    link: str
    rtt: int
    trace: str = ""


@dataclass
class Row:
    name: str
    kind: Callable
    stacks: str  # those that run unless others are asked for
    link: str  # badlink's flags
    rtt: int = 50  # ms
    trace: str = ""  # a file that gives the link's rate
    tcp: str = ""  # the congestion control of a TCP flow beside ours
    clip: str = "6M"
    renditions: tuple = ()
    latency: int = 500  # ms
    after: int = 2  # seconds of a feed that do not count
    seconds: int = 40  # for a source that is not a clip
    start: float = 2e6  # GCC's first bitrate; it grows slowly, and would lose its rows in the climb
    most: float = 20e6  # an encoder's highest bitrate
    flags: str = ""  # for sendrecv's caller
    uplinks: tuple = ()  # beside the link
    capacity: float = 0  # of them all, in bits a second
    returns: tuple = ()  # which uplink fails, from 0, and the second at which it is back


def loss(percent):
    return f"--loss {percent}% --loss-back {percent}%"


def dip(start):
    return f"--rate 10M@0s,1M@{start}s,10M@{start + 8}s"


def feed(name, link, **rest):
    return Row(name, kinds.feed, "live SRT RIST", link, **rest)


LOSSES = {"loss0": "", "loss1": loss(1), "loss5": loss(5), "runs5": loss(5) + " --burst 4"}
BOTTLENECKS = {"queue300": "--rate 3M", "queue5": "--rate 3M --queue 5ms", "policer": "--rate 18M --police 3M"}
STEPS = "--rate 4M@0s,10M@20s,2.4M@40s,4M@60s"
TRACES = ["Verizon-LTE-short", "Verizon-EVDO-driving", "TMobile-UMTS-driving", "ATT-LTE-driving-2016"]
TCP_QUEUES = [(tcp, queue) for tcp in ("cubic", "bbr") for queue in (20, 100, 300)]

LIVE = [
    *[feed(f"grid/{rate}M/rtt{rtt}/{name}", f"--rate {3 * rate}M {flags}", rtt=rtt, clip=f"{rate}M")
      for rate in (2, 6, 20) for rtt in (20, 50, 150) for name, flags in LOSSES.items()],
    feed("hard/loss10", f"--rate 18M {loss(10)}"),
    feed("hard/rtt300/latency1200", f"--rate 18M {loss(5)}", rtt=300, latency=1200),
    feed("hard/rtt300/latency500", f"--rate 18M {loss(5)}", rtt=300),
    feed("hard/narrow", f"--rate 8.4M {loss(5)}"),
    feed("hard/jitter30/loss5", f"--rate 18M --jitter 30ms {loss(5)}"),
    feed("hard/jitter60/loss2", f"--rate 18M --jitter 60ms {loss(2)}"),
    *[feed(f"overload/{name}/loss{percent}", f"{link} {loss(percent)}")
      for name, link in BOTTLENECKS.items() for percent in (0, 5)],
    feed("dip", dip(kinds.FEED_STARTS + 6), clip="2M", after=0),
    *[Row(f"steps/loss{percent}", kinds.adaptive, "live GCC", f"{STEPS} {loss(percent)}", seconds=80)
      for percent in (0, 5)],
    *[Row(f"trace/{name}", kinds.adaptive, "live GCC", "--queue-bytes 375k", trace=name + ".up", seconds=118)
      for name in TRACES],
    *[Row(f"share/{tcp}/queue{queue}/adaptive", kinds.adaptive, "live", f"--rate 10M --queue {queue}ms", tcp=tcp)
      for tcp, queue in TCP_QUEUES],
    *[Row(f"share/{tcp}/queue{queue}/feed", kinds.feed_beside_tcp, "live", f"--rate 10M --queue {queue}ms",
          tcp=tcp, clip="8M") for tcp, queue in TCP_QUEUES],
    Row("four", kinds.four_flows, "live", "--rate 10M"),
]

EVERY = "3 SRT RIST RTP"
ENCODER = dict(seconds=50, start=150e3, most=3e6, flags="--adaptive 150k:3M")
ONE_RTT = "--rate 10M --queue 50ms"

STANDARD = [
    Row("file/clean/2M", kinds.file, "3", "--rate 10M", clip="2M"),
    Row("file/clean/keyframes", kinds.file, "3", "--rate 10M", clip="keyframes"),
    Row("file/loss1/1M", kinds.file, EVERY + " 3-thin", "--rate 10M --loss 1%", clip="1M"),
    Row("file/loss5/2M", kinds.file, EVERY, "--rate 10M --loss 5%", clip="2M"),
    Row("file/dip/2M", kinds.file, EVERY, dip(6), clip="2M"),
    Row("file/dip/renditions", kinds.file, "3", dip(6), clip="2M", renditions=("1M", "500k")),
    Row("file/loss10/lossless", kinds.file, "3", f"--rate 10M {loss(10)}", clip="1M", flags="--lossless"),
    Row("perf/changing", kinds.perf, "3 GCC", "--rate 1M@0s,2.5M@20s,600k@30s,1M@40s", **ENCODER),
    Row("perf/reno", kinds.perf, "3 GCC", "--rate 2M", tcp="reno", **ENCODER),
    Row("fairness/alone", kinds.perf, "3 2", ONE_RTT, seconds=30),
    Row("fairness/reno", kinds.perf, "3 2", ONE_RTT, tcp="reno", seconds=30),
    Row("fairness/marks", kinds.perf, "3 2", ONE_RTT + " --ecn 20ms", seconds=30),
]

MODEMS = [(3, 40), (2, 90), (1.5, 160)]  # Mbit/s, and ms of RTT
RADIOS = ["ATT-LTE-driving-2016", "Verizon-EVDO-driving", "TMobile-UMTS-driving"]
FAILS, RETURNS = kinds.FEED_STARTS + 6, kinds.FEED_STARTS + 11
FAILURES = {
    "cut": lambda rate: f"--outage {FAILS}s:{RETURNS - FAILS}s",
    "shrunk": lambda rate: f"--rate {rate}M@0s,100k@{FAILS}s,{rate}M@{RETURNS}s --queue-bytes 375k",
}
BONDED_ENCODER = "--bond --adaptive 150k:20M"


def modems(percent=1, failing=None, failure=None):
    return [Uplink(f"--rate {rate}M {loss(percent)} {failure(rate) if number == failing else ''}", rtt)
            for number, (rate, rtt) in enumerate(MODEMS)]


def radios():
    return [Uplink(f"--queue-bytes 375k {loss(1)}", rtt, name + ".up") for name, (_, rtt) in zip(RADIOS, MODEMS)]


def bond(name, kind, uplinks, stacks="live", flags="--bond", **rest):
    first, *further = uplinks
    return Row("bond/" + name, kind, stacks, first.link, first.rtt, first.trace, uplinks=further, latency=1000,
               flags=flags, **rest)


BONDED = [
    bond("feed/loss1", bonded.feed, modems(), clip="4500k", after=3),
    bond("feed/loss0", bonded.feed, modems(0), "3", clip="4500k", after=3),
    *[bond(f"{name}/{number}", bonded.feed, modems(1, number, failure), clip="2500k", returns=(number, RETURNS))
      for name, failure in FAILURES.items() for number in range(3)],
    bond("backup", bonded.feed, modems(), flags="--bond --bind bad2:backup", clip="2500k"),
    bond("perf", bonded.perf, modems(), flags=BONDED_ENCODER, capacity=6.5e6),
    bond("adaptive", bonded.adaptive, modems(), capacity=6.5e6),
    bond("radios/all", bonded.adaptive, radios(), seconds=118),
    *[bond(f"radios/{name}", bonded.adaptive, [radio], seconds=118) for name, radio in zip(RADIOS, radios())],
    *[Row(f"bond/cubic/queue{queue}", bonded.one_link, "live", f"--rate 10M --queue {queue}ms", tcp="cubic",
          flags=BONDED_ENCODER) for queue in (20, 100, 300)],
]

ROWS = LIVE + STANDARD + BONDED
