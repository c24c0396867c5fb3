// Roam is one end of a video call whose addresses change. It runs inside badlink,
// whose device is the only one that it touches, and the receiving end prints what
// it saw as JSON. main.go has the flags and the signaling, end.go sends or receives the
// frames, and change.go lists the changes of address.
package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/dccpmedia/dccpmedia/signaling"
)

func main() {
	var e end
	name := flag.String("change", "", "the `name` of the change")
	dir := flag.String("dir", "", "a `folder` that the two ends share, for their SDP")
	flag.BoolVar(&e.server, "server", false, "be the DCCP server, on badlink's host B")
	flag.BoolVar(&e.sends, "send", false, "send the video")
	flag.DurationVar(&e.changeAfter, "after", 2*time.Second, "when to make the change")
	flag.DurationVar(&e.latency, "latency", 0, "how late a frame may be (default: the library's)")
	flag.Parse()
	if err := run(&e, *name, *dir); err != nil {
		log.Fatal(err)
	}
}

func run(e *end, name, dir string) error {
	c, ok := changes[name]
	if !ok {
		return fmt.Errorf("no change is named %q", name)
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	e.host = &namespace{[]netip.Addr{e.first()}}
	if err := ip("route add default dev bad0"); err != nil {
		return err
	}
	connect := signaling.OfferByFile
	if e.server {
		connect = signaling.AnswerByFile
	}
	cfg := &signaling.Config{Negotiator: *e.config()}
	session, err := connect(ctx, filepath.Join(dir, "offer.sdp"), filepath.Join(dir, "answer.sdp"), cfg, video)
	if err != nil {
		return err
	}
	defer session.Close()
	seen, err := e.run(ctx, session.Session, c)
	if err != nil || e.sends {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(seen)
}

// namespace is a host of badlink's.
type namespace struct{ addrs []netip.Addr }

func (n *namespace) setAddresses(addrs ...netip.Addr) error {
	var commands []string
	for _, addr := range addrs {
		if !slices.Contains(n.addrs, addr) {
			commands = append(commands, fmt.Sprintf("addr add %v/30 dev bad0", addr))
		}
	}
	for _, addr := range n.addrs {
		if !slices.Contains(addrs, addr) {
			commands = append(commands, fmt.Sprintf("addr del %v/30 dev bad0", addr))
		}
	}
	n.addrs = addrs
	return ip(commands...)
}

// rebind is left to badlink's --rebind.
func (*namespace) rebind() {}

func ip(commands ...string) error {
	cmd := exec.Command("ip", "-batch", "-")
	cmd.Stdin = strings.NewReader(strings.Join(commands, "\n") + "\n")
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("ip %q: %w: %s", commands, err, out)
	}
	return nil
}
