package main

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/transfer"
	"github.com/dccpmedia/dccpmedia/internal/redact"
	"github.com/dccpmedia/dccpmedia/internal/whip"
	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/transport"
)

// peerFlags say where the other end is.
type peerFlags struct {
	callFlags
	targetFlag   string // the name of the flag that gives call: "to" for send, and "from" for recv
	listen, call string
	token        string
	files        transfer.Files
	announcement string // the file of --sdp
	advertise    string
	paths        pathFlags
	noRecover    bool
	reconnect    bool
}

func (f *peerFlags) register(cmd *cobra.Command, targetFlag string) {
	f.callFlags.register(cmd)
	f.targetFlag = targetFlag
	flags := cmd.Flags()
	flags.StringVar(&f.listen, "listen", "", "wait for one peer at `[HOST]:PORT`, on TCP and UDP")
	flags.StringVar(&f.call, targetFlag, "",
		"call the peer at `HOST:PORT`, or a gateway's stream at [https://]HOST:PORT/NAME, trying until --timeout")
	flags.StringVar(&f.token, "token", "",
		"show `TEXT` to the gateway at --"+targetFlag+"; "+tokenVariable+" keeps it out of the process list")

	// The sender decides whether a call is lossless. By files, it is also the end that offers.
	isSender := targetFlag == "to"
	f.config.AllowLossless = !isSender
	f.files.Offering = isSender
	offerUsage, answerUsage := "wait for the offer in `FILE`", "write the answer to `FILE`"
	if isSender {
		offerUsage, answerUsage = "write the offer to `FILE`", "wait for the answer in `FILE`"
		flags.BoolVar(&f.config.RTP.Lossless, "lossless", false, losslessUsage)
	} else {
		flags.StringVar(&f.announcement, "sdp", "",
			"join the stream that the static description in `FILE` announces, as VLC's do; needs --security none")
	}
	flags.StringVar(&f.files.Offer, "offer", "", "exchange SDP by files: "+offerUsage)
	flags.StringVar(&f.files.Answer, "answer", "", "exchange SDP by files: "+answerUsage)

	flags.StringVar(&f.advertise, "advertise", "",
		"the `HOST` at which the peer can reach this end, if not its own address")
	f.paths.register(cmd, bindUsage+"; or as [HOST]:PORT, the UDP socket of an end that does not --listen")
	flags.BoolVar(&f.noRecover, "no-recover", false, "do not look for a new path when the last one fails")
	flags.BoolVar(&f.reconnect, "reconnect", false,
		"never give up: call again, or take the next caller, whenever the call ends")
	cmd.PreRunE = func(*cobra.Command, []string) error { return cmp.Or(f.check(), f.callFlags.check()) }
}

func (f *peerFlags) check() error {
	byFiles := f.files.Offer != "" || f.files.Answer != ""
	if !exactlyOne(f.listen != "", f.call != "", byFiles, f.announcement != "") {
		const ways = "give either --listen [HOST]:PORT or --%s HOST:PORT, or else --offer FILE with --answer FILE"
		if f.announcement != "" {
			return errors.New("--sdp says where the sender is, and cannot go with --listen, --from or --offer")
		}
		return fmt.Errorf(ways, f.targetFlag)
	}
	if f.reconnect && f.listen == "" && f.call == "" {
		return fmt.Errorf("--reconnect goes with --listen or --%s", f.targetFlag)
	}
	f.advertise = strings.Trim(f.advertise, "[]")
	if f.given("advertise") && !isHost(f.advertise) {
		return fmt.Errorf("--advertise %q is not an IP address or a host name", redact.Address(f.advertise))
	}
	if f.token != "" && f.call == "" {
		return fmt.Errorf("--token goes with --%s", f.targetFlag)
	}
	f.token = cmp.Or(f.token, os.Getenv(tokenVariable))
	if !whip.ValidToken(f.token) {
		return errors.New("the token must be one word of ASCII")
	}
	if err := f.paths.check(f.listen, f.ccid); err != nil {
		return err
	}
	switch {
	case f.listen != "":
		return checkAddress("listen", f.listen, true)
	case f.announcement != "":
		return f.checkAnnouncement()
	case byFiles:
		return f.checkFiles()
	default:
		return f.checkCall()
	}
}

func exactlyOne(conditions ...bool) bool {
	count := 0
	for _, holds := range conditions {
		if holds {
			count++
		}
	}
	return count == 1
}

// isHost reports whether text can stand as an address in SDP.
func isHost(text string) bool {
	d := sdpdccp.Description{Origin: sdpdccp.Origin{Address: text}, Address: text}
	_, err := d.Marshal()
	return err == nil && text != "" && !strings.ContainsAny(text, "/ \t\r\n")
}

func (f *peerFlags) checkFiles() error {
	offer, answer := f.files.Offer, f.files.Answer
	if offer == "" || answer == "" || filepath.Clean(offer) == filepath.Clean(answer) {
		return errors.New("--offer and --answer go together, and name two different files")
	}
	if offer == transfer.Pipe || answer == transfer.Pipe {
		return errors.New("--offer and --answer name files, and cannot be standard input or output")
	}
	return nil
}

func (f *peerFlags) checkAnnouncement() error {
	switch {
	case !strings.EqualFold(f.security, string(negotiator.None)):
		return errors.New("a stream that --sdp announces is not encrypted; give --security none to accept that")
	case f.given("reconnect"):
		return errors.New("--reconnect cannot go with --sdp, since a sender that starts again writes a new description")
	default:
		return nil
	}
}

func (f *peerFlags) checkCall() error {
	withoutScheme := strings.TrimPrefix(strings.TrimPrefix(f.call, "https://"), "http://")
	address, _, _ := strings.Cut(withoutScheme, "/")
	if strings.Contains(address, "@") {
		return fmt.Errorf("--%s cannot hold a user name or a password; a gateway takes --token", f.targetFlag)
	}
	if checkAddress(f.targetFlag, address, false) != nil {
		// The whole target is needed to hide a password that has a slash in it.
		return errNotHostPort(f.targetFlag, f.call)
	}
	return nil
}

// checkAddress checks a "host:port". A listener may leave out the host, and ask for port 0.
func checkAddress(flag, address string, listening bool) error {
	host, port, err := net.SplitHostPort(address)
	n, portErr := strconv.ParseUint(port, 10, 16)
	if err != nil || portErr != nil || strings.ContainsAny(host, "@?#") || !listening && (host == "" || n == 0) {
		return errNotHostPort(flag, address)
	}
	return nil
}

func errNotHostPort(flag, address string) error {
	return fmt.Errorf("--%s %q is not HOST:PORT, as in 127.0.0.1:6000 or [::1]:6000", flag, redact.Address(address))
}

func (f *peerFlags) peer(c *console) *transfer.Peer {
	p := f.callFlags.peer(c)
	p.Listen = f.listen
	p.Call = f.call
	p.Token = f.token
	p.Secured = func(mode negotiator.Security) { f.warnOfExposure(c, mode, f.call) }
	p.Files = f.files
	p.Announcement = f.announcement
	p.Reconnect = f.reconnect
	p.CouldReconnect = !f.reconnect && (f.listen != "" || f.call != "")
	logConnections(c, p)
	p.Uplinks = f.paths.plan
	p.Config.Advertise = f.advertise
	p.Config.Address = f.paths.socket
	p.Config.Transport.Multipath = &transport.Multipath{Recover: !f.noRecover, Bond: f.paths.plan.Bond}
	p.Moved = func(path transport.Path) {
		if path.Local.IsValid() {
			c.logf("the stream moved to the path from %v to %v", path.Local, path.Remote)
		} else {
			c.logf("the stream moved to a path to %v", path.Remote)
		}
	}
	if f.given("timeout") { // otherwise the wait is longer, since a person may have to carry the files
		p.Files.Patience = f.timeout
	}
	return p
}
