package main

import (
	"regexp"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

func TestEveryCommandMarksItsPackets(t *testing.T) {
	marked := func(t *testing.T, args ...string) *process { return launch(t, append(args, "--dscp", "af41")...) }
	for name, traffic := range map[string]func(*testing.T){
		"demo": func(t *testing.T) { marked(t, "demo").expect(t, 0, "") },
		"send and recv": func(t *testing.T) {
			receiver := marked(t, "recv", tempFile(t, nil), "--listen", "[::1]:0")
			marked(t, "send", "demo.mp4", "--lossless", "--to", receiver.address(t)).expect(t, 0, "")
			receiver.expect(t, 0, "")
		},
		"perf": func(t *testing.T) {
			listener := marked(t, "perf", "--listen", ":6511", "--once", "--echo")
			listener.address(t)
			marked(t, "perf", "--to", "127.0.0.1", "--count", "50").expect(t, 0, "")
			listener.expect(t, 0, "")
		},
		"gateway and upstream": func(t *testing.T) {
			origin := marked(t, "gateway", "--listen", "127.0.0.1:0").address(t)
			edge := marked(t, "gateway", "--listen", "127.0.0.1:0", "--upstream", origin).address(t)
			marked(t, "send", "demo.mp4", "--loop", "--to", origin+"/live")
			receiver := marked(t, "recv", tempFile(t, nil), "--from", edge+"/live", "--stats", "-")
			receiver.await(t, `(?s)\{.*\n\{`)
			receiver.interrupt()
			<-receiver.status
		},
	} {
		t.Run(name, func(t *testing.T) {
			Isolated(t, func() {
				Run(t, "nft", `table inet test { chain out { type filter hook output priority 0
					meta l4proto != udp accept; ip dscp af41 goto marked; ip6 dscp af41 goto marked; counter; }
					chain marked { counter; }; }`)
				traffic(t)
				counters := Run(t, "nft", "list", "ruleset")
				if !regexp.MustCompile(`(?s)packets 0 .*packets [1-9]`).MatchString(counters) {
					t.Errorf("want all UDP packets marked:\n%s", counters)
				}
			})
		})
	}
}
