#!/usr/bin/env python3
"""Video and an adaptive source across bad links, beside SRT, RIST, plain RTP and pion's GCC.

usage: bench/video.py [PATTERN]   runs the rows whose name matches

Needs root, Go, ffmpeg, iperf3, srt-tools and rist-tools. A whole run takes about ten minutes.
"""
import json
import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

PATH = "--delay 25ms --queue 300ms "
DIP = "--rate 10M@0s,1M@6s,10M@14s"
B = "10.77.0.2"
FFMPEG = "ffmpeg -nostdin -v error -y"


def sh(command):
    return subprocess.run(command, shell=True, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True).stdout


def make_clip(name, rate, extra="", size="640x360"):
    subprocess.run(
        f"{FFMPEG} -f lavfi -i testsrc2=size={size}:rate=30:duration=20,noise=alls=12:allf=t -pix_fmt yuv420p "
        f"-c:v libx264 -preset veryfast -tune zerolatency -threads 1 -g 30 -sc_threshold 0 "
        f"{extra or f'-b:v {rate}k -maxrate {rate}k -bufsize {rate // 4}k'} {name}.mp4", shell=True, check=True)


def hashes(path):
    listing = sh(f"{FFMPEG} -i {path} -map 0:v -fps_mode passthrough -f framemd5 -")
    return [line.split()[-1] for line in listing.splitlines() if not line.startswith("#")]


def across(link, a, b):
    command = ["./badlink", "--timeout", "10m", *(PATH + link).split(), "--a", a, "--b", b]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL).stdout)


def commands(stack, clip, out, flags):
    """The two ends. Each has 500 ms of latency."""
    feed = f"{FFMPEG} -re -i {clip}.mp4 -c copy"
    to_relay = f"sleep 0.5; {feed} -f mpegts 'udp://127.0.0.1:5000?pkt_size=1316'; sleep 2"
    record = f"timeout -s INT 25 {FFMPEG} -i 'udp://127.0.0.1:5002?buffer_size=4000000&timeout=3000000' -c copy {out}; true"
    return {
        "dccpmedia": (f"./sendrecv send {clip}.mp4 --to {B}:6000 {flags}", f"./sendrecv recv {out} --listen :6000"),
        "SRT": (f"srt-live-transmit udp://:5000 'srt://{B}:6000?latency=500' & {to_relay}",
                f"srt-live-transmit 'srt://:6000?latency=500' udp://127.0.0.1:5002 & {record}"),
        "RIST": (f"ristsender -b 500 -i udp://@127.0.0.1:5000 -o rist://{B}:6000 & {to_relay}",
                 f"ristreceiver -b 500 -i rist://@{B}:6000 -o udp://127.0.0.1:5002 & {record}"),
        "plain RTP": (f"sleep 0.5; {feed} -bsf:v h264_mp4toannexb -f rtp 'rtp://{B}:6000?pkt_size=1200'",
                      f"timeout -s INT 25 {FFMPEG} -protocol_whitelist file,udp,rtp -max_delay 500000 -i plain.sdp -c copy {out}; true"),
    }[stack]


def video(name, link, clip, stack, flags=""):
    out = tempfile.mktemp(".ts" if stack != "dccpmedia" else ".mp4", dir=".")
    report = across(link, *commands(stack, clip, out, flags))
    good = {h for c in [clip, *re.findall(r"(\w+)\.mp4", flags)] for h in known[c]}
    got = hashes(out)
    exact, corrupt = len(good.intersection(got)), sum(h not in good for h in got)
    failed = " (failed)" if report["exit_a"] or report["exit_b"] else ""
    return f"| {name} | {stack}{failed} | {exact / 6:.1f}% | {corrupt} | {report['a_to_b']['queue_drops']} | {report['seconds']:.0f} s |"


def adaptive(name, link, stack, beside_tcp):
    a, b = {
        "dccpmedia": (f"./sendrecv perf --to {B} --adaptive 150k:3M --duration 50s", "./sendrecv perf --listen :6511 --once"),
        "pion's GCC": (f"./gcc --to {B}:5004", "./gcc --listen :5004 --duration 52s"),
    }[stack]
    if beside_tcp:
        a, b = f"iperf3 -c {B} -C reno -t 50 & {a}; wait", f"iperf3 -s -1 & {b}; wait"
    r = across(link, "sleep 0.3; " + a, b)["a_to_b"]
    ours = r["utilisation"] * r["bytes_by_protocol"]["udp"] / r["bytes"]
    return f"| {name} | {stack} | {100 * ours:.0f}% | {r['queue_ms']['p50']:.0f} / {r['queue_ms']['p95']:.0f} ms | {100 * r['queue_drops'] / r['offered']:.1f}% |"


EVERY = ["dccpmedia", "SRT", "RIST", "plain RTP"]
VIDEO = [
    ("clean, 2M", "--rate 10M", "2M", "dccpmedia"),
    ("clean, 4M with 200 kB keyframes", "--rate 10M", "4M", "dccpmedia"),
    *[("1% loss, 1M", "--rate 10M --loss 1%", "1M", s) for s in EVERY],
    ("1% loss, 1M, 3-thin", "--rate 10M --loss 1%", "1M", "dccpmedia", "--ccid 3-thin"),
    *[("5% loss, 2M", "--rate 10M --loss 5%", "2M", s) for s in EVERY],
    *[("dip, 2M", DIP, "2M", s) for s in EVERY],
    ("dip, 2M with renditions", DIP, "2M", "dccpmedia", "--rendition 1M.mp4 --rendition 500k.mp4"),
    ("10% loss each way, 1M, lossless", "--rate 10M --loss 10% --loss-back 10%", "1M", "dccpmedia", "--lossless"),
]
ADAPTIVE = [
    *[("changing link", "--rate 1M@0s,2.5M@20s,600k@30s,1M@40s", s, False) for s in ["dccpmedia", "pion's GCC"]],
    *[("2M beside Reno", "--rate 2M", s, True) for s in ["dccpmedia", "pion's GCC"]],
]


def table(head, run, rows):
    rows = [row for row in rows if re.search(sys.argv[1] if sys.argv[1:] else "", " ".join(map(str, row)))]
    if rows:
        print(f"\n| {' | '.join(head)} |\n|{' --- |' * len(head)}")
    with ThreadPoolExecutor(2) as pool:
        for line in pool.map(lambda row: run(*row), rows):
            print(line, flush=True)


bench = os.path.dirname(os.path.abspath(__file__))
with tempfile.TemporaryDirectory() as work:
    os.chdir(work)
    subprocess.run(["go", "build", "-C", bench, "-o", work, "./badlink", "./gcc"], check=True)
    subprocess.run(["go", "build", "-C", bench + "/..", "-o", work, "./cmd/sendrecv"], check=True)
    with open("plain.sdp", "w") as sdp:
        sdp.write(f"v=0\nc=IN IP4 {B}\nm=video 6000 RTP/AVP 96\na=rtpmap:96 H264/90000\na=fmtp:96 packetization-mode=1\n")
    for name, rate in {"500k": 500, "1M": 1000, "2M": 2000}.items():
        make_clip(name, rate)
    make_clip("4M", 4000, "-qp 31 -x264-params ipratio=10", "704x400")
    known = {name: hashes(name + ".mp4") for name in ["500k", "1M", "2M", "4M"]}
    table(["link and clip", "stack", "exact", "corrupt", "queue drops", "time"], video, VIDEO)
    table(["link", "stack", "used", "queueing delay p50 / p95", "dropped"], adaptive, ADAPTIVE)
