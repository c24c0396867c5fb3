"""What every run needs: the programs, the clips and the emulated link."""
import csv
import json
import os
import shutil
import subprocess
import tempfile
import threading
from pathlib import Path

BENCH = Path(__file__).resolve().parent.parent
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "dccpmedia-bench"
FFMPEG = "ffmpeg -nostdin -v error -y"
B = "10.77.0.2"


class Unavailable(Exception):
    """This machine lacks something that a row needs."""


def need(*programs):
    for program in programs:
        if not shutil.which(program):
            raise Unavailable(f"{program} is not installed")


def build(folder):
    """Builds the programs into folder, and puts them first on the PATH."""
    subprocess.run(["go", "build", "-C", BENCH, "-o", folder, "./badlink", "./adaptive"], check=True)
    subprocess.run(["go", "build", "-C", BENCH.parent, "-o", folder, "./cmd/sendrecv"], check=True)
    os.environ["PATH"] = os.pathsep.join([str(folder), str(BENCH / "ontime"), os.environ["PATH"]])


def hashes(path):
    command = [*FFMPEG.split(), "-i", path, "-map", "0:v", "-fps_mode", "passthrough", "-f", "framemd5", "-"]
    listing = subprocess.run(command, capture_output=True, text=True).stdout
    return [line.split()[-1] for line in listing.splitlines() if not line.startswith("#")]


encoding = threading.Lock()


def clip(name):
    """Returns the path of a 20 s clip such as 6M.ts or 500k.mp4. Its hashes are beside it, in NAME.md5."""
    path, listing = CACHE / name, CACHE / (name + ".md5")
    with encoding:
        if listing.exists() and path.exists():
            return path
        if path.stem == "keyframes":  # about 4 Mbit/s, with 200 kB in each
            size, rate = "704x400", "-qp 31 -x264-params ipratio=10"
        else:
            kbits = int(path.stem.replace("M", "000").removesuffix("k"))
            size, rate = "640x360", f"-b:v {kbits}k -maxrate {kbits}k -bufsize {kbits // 4}k"
        CACHE.mkdir(parents=True, exist_ok=True)
        command = (f"{FFMPEG} -f lavfi -i testsrc2=size={size}:rate=30:duration=20,noise=alls=12:allf=t "
                   "-pix_fmt yuv420p -c:v libx264 -preset veryfast -tune zerolatency -threads 1 "
                   f"-g 30 -sc_threshold 0 {rate}")
        subprocess.run([*command.split(), path], check=True)
        listing.write_text("\n".join(hashes(path)))
    return path


class Run:
    """One row with one stack. Its commands run in a folder of its own."""

    def __init__(self, parent, row, stack, seed, traces):
        self.folder = Path(tempfile.mkdtemp(prefix=f"{row.name.replace('/', '_')}.{stack}.", dir=parent))
        self.row = row
        self.stack = stack
        self.seed = seed
        self.traces = traces
        self.report = None

    def trace(self, name):
        path = self.traces / name
        if not path.exists():
            raise Unavailable(f"there is no {path}; see --traces")
        return path

    def across(self, a, b):
        """Runs two shell commands across the row's link, and returns badlink's figures from A to B."""
        link = f"--delay {self.row.rtt / 2}ms --queue 300ms {self.row.link}".split()
        if self.row.trace:
            link += ["--trace", self.trace(self.row.trace)]
        for uplink in self.row.uplinks:
            trace = f"--trace {self.trace(uplink.trace)}" if uplink.trace else ""
            link += ["--uplink", f"--delay {uplink.rtt / 2}ms --queue 300ms {uplink.link} {trace}"]
        command = ["badlink", "--timeout", "10m", "--seed", str(self.seed), "--series", "series.csv", *link,
                   "--a", f"touch began; {a}", "--b", b]
        with open(self.folder / "log", "w") as log:
            result = subprocess.run(command, cwd=self.folder, stdout=subprocess.PIPE, stderr=log).stdout
        if not result:
            raise Unavailable((self.folder / "log").read_text().strip().splitlines()[0])
        (self.folder / "badlink.json").write_bytes(result)
        self.report = json.loads(result)
        return self.report["a_to_b"]

    def share(self, protocol, start, end):
        """Returns the percentage of the link's capacity that udp or tcp took between two times."""
        with open(self.folder / "series.csv") as series:
            bins = [b for b in csv.DictReader(series) if start <= float(b["seconds"]) < end]
        taken = sum(float(b.get(protocol + "_bps", 0)) for b in bins)
        return 100 * taken / sum(float(b["capacity_bps"]) for b in bins)

    def doubts(self):
        """Says why the figures may not be the stack's."""
        link = self.report["a_to_b"]
        if self.report["exit_a"] or self.report["exit_b"]:
            return " (failed)"
        if link["emulator_drops"] or link["emulator_late_ms"]["p95"] > 5:
            return " (busy machine)"
        return ""
