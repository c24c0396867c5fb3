"""The kinds of row. Each runs one stack across one link, and returns the cells of its table."""
import json
import shlex
import subprocess
from pathlib import Path

from .rig import B, FFMPEG, Unavailable, clip, hashes, need

CCIDS = ["live", "3", "3-thin", "2"]
FEED_STARTS = 2  # seconds into a run, so that every stack has connected


def table(stacks, *columns):
    """Says which stacks a kind can run, and what its cells mean."""
    def describe(kind):
        kind.stacks = stacks
        kind.columns = columns
        return kind
    return describe


def dropped(link):
    return f"{100 * link['queue_drops'] / link['offered']:.2f}%"


def queueing(link):
    return f"{link['queue_ms']['p50']:.0f} / {link['queue_ms']['p95']:.0f} ms"


def relays(stack, latency):
    """Returns SRT's or RIST's two ends, which carry loopback's UDP port 5000 at A to 5002 at B."""
    if stack == "SRT":
        need("srt-live-transmit")
        return (f"srt-live-transmit 'udp://127.0.0.1:5000?rcvbuf=4000000' 'srt://{B}:6000?latency={latency}'",
                f"srt-live-transmit 'srt://:6000?latency={latency}' udp://127.0.0.1:5002")
    need("ristsender", "ristreceiver")
    return (f"ristsender -b {latency} -i udp://@127.0.0.1:5000 -o rist://{B}:6000",
            f"ristreceiver -b {latency} -i rist://@{B}:6000 -o udp://127.0.0.1:5002")


def with_tcp(run, ends, start, seconds):
    """Adds the row's TCP flow, if it has one, to the commands of the two ends."""
    tcp = run.row.tcp
    if not tcp:
        return ends
    need("iperf3")
    if tcp not in Path("/proc/sys/net/ipv4/tcp_available_congestion_control").read_text().split():
        raise Unavailable(f"the kernel has no {tcp}; try modprobe tcp_{tcp}")
    a, b = ends
    return (f"(sleep {start}; iperf3 -c {B} -C {tcp} -t {seconds}) & tcp=$!; ({a}) && wait $tcp",
            f"iperf3 -s -1 & tcp=$!; ({b}) && wait $tcp")


def play(run):
    """Plays the row's clip as a live feed, and returns ontime's score and the link's figures."""
    row = run.row
    source = clip(row.clip + ".ts")
    player = f"sleep {FEED_STARTS}; ontime play {shlex.quote(str(source))} ."
    if run.stack in CCIDS:
        flags = f"--ccid {run.stack} --latency {row.latency}ms"
        ends = (f"({player}) | sendrecv send - --to {B}:6000 {flags} {row.flags} --stats send.jsonl",
                f"{{ sendrecv recv - --listen :6000 {flags} --stats recv.jsonl || touch failed; }} | ontime sink . "
                "&& test ! -e failed")
    else:
        sender, receiver = relays(run.stack, row.latency)
        ends = (f"{sender} & {player} --udp 5000; sleep 2", f"{receiver} & ontime sink . --udp 5002 --seconds 25")
    link = run.across(*with_tcp(run, ends, FEED_STARTS, 20))
    within = row.latency + row.rtt / 2 + 100
    command = ["ontime", "score", source, run.folder, "--within", str(within), "--after", str(row.after)]
    score = subprocess.run(command, capture_output=True, text=True)
    if score.returncode:
        raise Unavailable("ontime: " + score.stderr.strip().splitlines()[-1])
    return json.loads(score.stdout), link


@table(CCIDS + ["SRT", "RIST"], "on time", "exact", "corrupt", "delay p50 / p99", "queue drops", "dropped")
def feed(run):
    score, link = play(run)
    delay = score["delay_ms"]
    delays = "-" if delay["p50"] is None else f"{delay['p50']} / {delay['p99']} ms"
    return f"{score['on_time']}%", f"{score['exact']}%", score["corrupt"], delays, link["queue_drops"], dropped(link)


@table(CCIDS + ["SRT", "RIST"], "our share", "TCP's", "on time", "corrupt", "dropped")
def feed_beside_tcp(run):
    score, link = play(run)
    shares = [f"{run.share(protocol, FEED_STARTS, FEED_STARTS + 20):.0f}%" for protocol in ("udp", "tcp")]
    return *shares, f"{score['on_time']}%", score["corrupt"], dropped(link)


@table(CCIDS + ["SRT", "RIST", "RTP"], "exact", "corrupt", "queue drops", "time")
def file(run):
    row = run.row
    clips = [clip(name + ".mp4") for name in (row.clip, *row.renditions)]
    source, *renditions = (shlex.quote(str(path)) for path in clips)
    player = f"sleep 0.5; {FFMPEG} -re -i {source} -c copy"
    recorder = f"timeout -s INT 25 {FFMPEG}"
    out = "out.ts"
    if run.stack in CCIDS:
        out = "out.mp4"
        flags = " ".join([row.flags, *(f"--rendition {path}" for path in renditions)])
        ends = (f"sendrecv send {source} --to {B}:6000 --ccid {run.stack} {flags}",
                f"sendrecv recv {out} --listen :6000")
    elif run.stack == "RTP":
        (run.folder / "plain.sdp").write_text(
            f"v=0\nc=IN IP4 {B}\nm=video 6000 RTP/AVP 96\na=rtpmap:96 H264/90000\na=fmtp:96 packetization-mode=1\n")
        ends = (f"{player} -bsf:v h264_mp4toannexb -f rtp 'rtp://{B}:6000?pkt_size=1200'",
                f"{recorder} -protocol_whitelist file,udp,rtp -max_delay 500000 -i plain.sdp -c copy {out}; true")
    else:
        sender, receiver = relays(run.stack, row.latency)
        relayed = "'udp://127.0.0.1:5002?buffer_size=4000000&timeout=3000000'"
        ends = (f"{sender} & {player} -f mpegts 'udp://127.0.0.1:5000?pkt_size=1316'; sleep 2",
                f"{receiver} & {recorder} -i {relayed} -c copy {out}; true")
    link = run.across(*ends)
    listings = [Path(f"{path}.md5").read_text().split() for path in clips]
    good = {picture for listing in listings for picture in listing}
    got = hashes(run.folder / out)
    exact = 100 * len(good.intersection(got)) / len(listings[0])
    corrupt = sum(picture not in good for picture in got)
    return f"{exact:.1f}%", corrupt, link["queue_drops"], f"{run.report['seconds']:.0f} s"


def encoder(run, flow, seconds):
    """Returns the two ends of an encoder that follows the stack's target through RTP."""
    program = f"adaptive --stack {run.stack} --start {run.row.start:.0f} --most {run.row.most:.0f}"
    return (f"{program} --to {B}:{5004 + flow} --duration {seconds}s",
            f"{program} --listen :{5004 + flow} --duration {run.row.seconds + 5}s >flow{flow}.json")


def viewed(run, flow):
    """Returns the bytes of media that a flow's viewer had in each second."""
    text = (run.folder / f"flow{flow}.json").read_text()
    return {int(second): size for second, size in json.loads(text or "{}").items()}


@table(CCIDS + ["GCC"], "our share", "TCP's", "media", "queueing delay p50 / p95", "dropped")
def adaptive(run):
    start, seconds = 0.3, run.row.seconds
    a, b = encoder(run, 0, seconds)
    link = run.across(*with_tcp(run, (f"sleep {start}; {a}", b), start, seconds))
    ours, tcp = (f"{run.share(protocol, start, start + seconds):.0f}%" for protocol in ("udp", "tcp"))
    media = 8 * sum(viewed(run, 0).values()) / seconds
    return ours, tcp if run.row.tcp else "-", f"{media / 1e6:.2f} Mbit/s", queueing(link), dropped(link)


@table(CCIDS + ["GCC"], "Jain's index", "media of each, Mbit/s", "used", "queueing delay p50 / p95", "dropped")
def four_flows(run):
    """The flows start 2 s apart and end together. Rates are of the second half."""
    seconds = run.row.seconds
    ends = [encoder(run, flow, seconds - 2 * flow) for flow in range(4)]
    senders = [f"(sleep {0.3 + 2 * flow}; {a} || touch failed) &" for flow, (a, _) in enumerate(ends)]
    viewers = [f"{b} &" for _, b in ends]
    link = run.across(" ".join(senders) + " wait; test ! -e failed", " ".join(viewers) + " wait")
    flows = [viewed(run, flow) for flow in range(4)]
    last = max(max(flow, default=0) for flow in flows)
    span = range(last - seconds // 2, last - 1)
    rates = [8 * sum(flow.get(second, 0) for second in span) / len(span) / 1e6 for flow in flows]
    jain = sum(rates) ** 2 / (4 * sum(rate * rate for rate in rates)) if any(rates) else 0
    used = run.share("udp", seconds / 2, seconds)
    return f"{jain:.3f}", ", ".join(f"{rate:.2f}" for rate in rates), f"{used:.0f}%", queueing(link), dropped(link)


@table(CCIDS + ["GCC"], "link used", "our share", "against TCP", "queueing delay p50 / p95", "dropped", "marked")
def perf(run):
    """Bare datagrams: all that is allowed, or with the row's flags. GCC has the same encoder as --adaptive."""
    seconds = run.row.seconds
    if run.stack == "GCC":
        a, b = encoder(run, 0, seconds)
    else:
        a = f"sendrecv perf --to {B} --ccid {run.stack} --duration {seconds}s {run.row.flags}"
        b = "sendrecv perf --listen :6511 --once"
    link = run.across(*with_tcp(run, (f"sleep 0.3; {a}", b), 0.3, seconds))
    used, sent = 100 * link["utilisation"], link["bytes_by_protocol"]
    ratio = f"{sent['udp'] / sent['tcp']:.2f}" if run.row.tcp else "-"
    ours = used * sent["udp"] / link["bytes"]
    return f"{used:.0f}%", f"{ours:.0f}%", ratio, queueing(link), dropped(link), link["ce_marks"]
