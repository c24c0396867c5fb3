#!/usr/bin/env bash
# Each CCID alone, beside one TCP Reno flow, and with ECN, across an emulated link of
# 10 Mbit/s and 50 ms RTT with a queue of one RTT. Needs root, iperf3 and python3.
set -euo pipefail
cd "$(dirname "$0")"
seconds=${1:-30}
bin=$(mktemp -d)
trap 'rm -rf "$bin"' EXIT
go build -o "$bin" ./badlink
go build -C .. -o "$bin" ./cmd/sendrecv

# row NAME CCID LINK-FLAGS ALSO-AT-A ALSO-AT-B
row() {
	"$bin/badlink" --rate 10M --delay 25ms --queue 50ms $3 \
		--a "$4 $bin/sendrecv perf --to 10.77.0.2 --ccid $2 --duration ${seconds}s; wait" \
		--b "$5 $bin/sendrecv perf --listen :6511 --once; wait" 2>/dev/null |
		python3 -c '
import json, sys
r = json.load(sys.stdin)["a_to_b"]
by = {k.lower(): v for k, v in r["bytes_by_protocol"].items()}
share = "%.2f" % (by["udp"] / by["tcp"]) if "tcp" in by else "-"
drops = 100 * (r["offered"] - r["packets"]) / r["offered"]
print("| %s | %s | %.0f%% | %s | %.2f%% | %d | %.0f ms |" % (*sys.argv[1:], 100 * r["utilisation"], share, drops, r["ce_marks"], r["queue_ms"]["p95"]))
' "$2" "$1"
}

echo '| CCID | case | link used | share, against TCP | dropped | marked | queue p95 |'
echo '| --- | --- | --- | --- | --- | --- | --- |'
for ccid in 3 2; do
	row alone "$ccid" '' '' ''
	row 'beside Reno' "$ccid" '' "(sleep 0.2; iperf3 -c 10.77.0.2 -C reno -t $seconds) &" 'iperf3 -s -1 &'
	row 'marks after 20 ms' "$ccid" '--ecn 20ms' '' ''
done
