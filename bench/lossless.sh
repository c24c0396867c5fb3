#!/usr/bin/env bash
# Sends an MP4 file of over 4 GiB with --lossless on loopback, compares the two files' packets,
# and prints each end's peak memory. Needs ffmpeg, python3 and 9 GB in TMPDIR.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
go build -C "$root" -o "$work" ./cmd/sendrecv
ffmpeg -v error -f lavfi -i testsrc2=s=640x360:r=30:d=10,noise=alls=12:allf=t -f lavfi -i sine=r=48000:d=10 \
	-pix_fmt yuv420p -c:v libx264 -preset ultrafast -g 30 -b:v 10M -c:a aac seed.mp4
ffmpeg -v error -stream_loop -1 -i seed.mp4 -c copy -fs 4400000000 in.mp4

peak() {
	python3 -c '
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:], stderr=subprocess.DEVNULL)
print("%s: exit status %d, at most %.0f MiB" % (sys.argv[2], status, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024))
sys.exit(status)' ./sendrecv "$@"
}
SECONDS=0
peak recv out.mp4 --listen 127.0.0.1:6543 &
peak send in.mp4 --lossless --to 127.0.0.1:6543
wait $!
echo "$(wc -c <in.mp4) bytes in $SECONDS s"

# Parameter sets are repeated in each keyframe of the recording, so only slices are compared.
packets() { ffmpeg -v error -i "$1" -c copy -bsf:v 'filter_units=pass_types=1|5' -f streamhash -hash adler32 -; }
diff <(packets in.mp4) <(packets out.mp4) && echo "the packets are the same"
