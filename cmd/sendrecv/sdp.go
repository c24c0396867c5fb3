package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode"
	"unicode/utf16"

	"github.com/spf13/cobra"

	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

func sdpCommand(c *console) *cobra.Command {
	var asJSON, answer bool
	cmd := &cobra.Command{
		Use:     "sdp FILE",
		Short:   "Check an SDP body and explain it",
		Example: "  sendrecv sdp offer.sdp\n  sendrecv sdp - --json < offer.sdp\n  sendrecv sdp offer.sdp --answer",
		Args:    oneArgument("SDP file"),
		RunE: action(func(_ context.Context, args []string) error {
			body, err := readSDP(args[0])
			if err != nil {
				return err
			}
			r, err := explainSDP(body)
			if err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			for _, w := range r.Warnings {
				c.logf("warning: %v", &sdpdccp.Error{Line: w.Line, Text: w.Text, Reason: w.Reason})
			}
			switch {
			case asJSON:
				return writeJSON(c.out, r)
			case answer:
				_, err = io.WriteString(c.out, printableBody(r.answer))
				return err
			default:
				r.print(c.printf)
				return nil
			}
		}),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	cmd.Flags().BoolVar(&answer, "answer", false,
		"print a sample answer, from an end that has every codec; nothing is called")
	cmd.MarkFlagsMutuallyExclusive("json", "answer")
	return cmd
}

func readSDP(path string) ([]byte, error) {
	file := os.Stdin
	if path != "-" {
		var err error
		file, err = os.Open(path)
		if err != nil {
			return nil, err
		}
		defer file.Close()
	}
	return io.ReadAll(io.LimitReader(file, sdpdccp.MaxSize+1))
}

// printableBody escapes all that a terminal would act on, except the body's line ends.
func printableBody(body []byte) string {
	var b strings.Builder
	for line := range strings.Lines(string(body)) {
		b.WriteString(printable(strings.TrimRight(line, "\r\n")) + "\r\n")
	}
	return b.String()
}

// writeJSON also escapes what JSON allows but a terminal would act on.
func writeJSON(w io.Writer, r *sdpReport) error {
	text, err := json.MarshalIndent(r, "", "  ")
	if err != nil {
		return err
	}
	var b bytes.Buffer
	for _, r := range string(text) + "\n" {
		if unicode.IsGraphic(r) || r == '\n' {
			b.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&b, `\u%04x`, unit)
		}
	}
	_, err = b.WriteTo(w)
	return err
}

func (r *sdpReport) print(printf func(string, ...any)) {
	printf("session %q from %s", r.Name, r.Origin)
	for _, mids := range r.Bundles {
		printf("bundle: %s", strings.Join(mids, " "))
	}
	for i, m := range r.Media {
		printf("section %d: %s, %s, %s", i+1, m.Kind, m.Proto, m.Direction)
		row := func(name string, present bool, format string, args ...any) {
			if present {
				printf("  %-10s %s", name, fmt.Sprintf(format, args...))
			}
		}
		row("mid", m.MID != "", "%s", m.MID)
		row("address", true, "%s, port %d", cmp.Or(m.Address, "none"), m.Port)
		row("DCCP", m.DCCPPort != 0, "port %d, Service Code %s", m.DCCPPort, cmp.Or(m.ServiceCode, "not given"))
		row("setup", m.Setup != "", "%s, on a connection that is %s", m.Setup, cmp.Or(m.Connection, sdpdccp.New))
		row("RTCP", m.RTCPMux, "multiplexed with RTP")
		row("RTCP", m.RTCPPort != 0 && !m.RTCPMux, "port %d", m.RTCPPort)
		row("security", true, "%s", m.Security)
		for _, f := range m.Formats {
			// A channel count of zero is left out, and so is an a=rtpmap that the format does not have.
			rtpmap := strings.TrimSuffix(fmt.Sprintf("%s/%d/%d", f.Name, f.ClockRate, f.Channels), "/0")
			rtpmap = strings.TrimPrefix(rtpmap, "/0")
			row("format", true, "%s", strings.TrimSpace(f.ID+" "+rtpmap+" "+f.Parameters))
		}
		for _, e := range m.Extensions {
			row("extension", true, "%s", e)
		}
		row("usable", m.Usable, "yes")
		row("usable", !m.Usable, "no: %s", m.Declined)
	}
}
