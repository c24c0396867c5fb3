package interop

import (
	"os/exec"
	"strings"
	"testing"

	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
)

func TestTheExamplePair(t *testing.T) {
	t.Parallel()
	var out strings.Builder
	receiver := &process{Cmd: exec.CommandContext(t.Context(), builder("../examples/receiver")(), "127.0.0.1:0")}
	receiver.Stdout = &out
	receiver.start(t)
	Run(t, builder("../examples/sender")(), receiver.await(t, "listening on "))
	if receiver.expect(t, 0); out.String() != "received 50 frames, the last at 980ms\n" {
		t.Errorf("the receiver says %q", &out)
	}
}
