#!/usr/bin/env bash
# Carries the same datagrams with sendrecv and with srt-live-transmit across one badlink, at the same time, and prints
# the delays of each: port 7001 is sendrecv's, and 7002 is SRT's. Needs root and srt-live-transmit.
#
#   bench/udpspan/compare.sh [MBIT/S [BADLINK FLAGS [MULTICAST GROUP]]]
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
rate=${1:-20}
link=${2:---delay 25ms --loss 2%}
host=${3:-127.0.0.1}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
go build -C "$root" -o "$work" ./cmd/sendrecv
go build -C "$root/bench" -o "$work" ./badlink ./udpspan
cd "$work"

# A group stays on each host's own loopback. The relays end with their namespaces.
route="ip link set lo multicast on; ip route add 224.0.0.0/4 dev lo src 127.0.0.1"
receiving="$route
	./sendrecv recv udp://$host:7001 --listen 10.77.0.2:6001 &
	srt-live-transmit -q 'srt://:6002?latency=500' udp://$host:7002 &
	./udpspan time $host:7001 $host:7002"
sending="$route
	sleep 0.5
	./sendrecv send udp://$host:5001 --passthrough --ccid live --to 10.77.0.2:6001 &
	srt-live-transmit -q 'udp://$host:5002?rcvbuf=4194304' 'srt://10.77.0.2:6002?latency=500' &
	sleep 3
	./udpspan -rate $rate feed $host:5001 $host:5002
	sleep 1"
# shellcheck disable=SC2086 # the flags are several words
./badlink $link --a "$sending" --b "$receiving" >/dev/null
