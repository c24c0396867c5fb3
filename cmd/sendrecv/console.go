package main

import (
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"sync"
	"unicode"

	"github.com/dccpmedia/dccpmedia/internal/transfer"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// console prints whole lines from any goroutine. Results go to out, and all else to log.
type console struct {
	mu       sync.Mutex
	out, log io.Writer
}

func (c *console) printf(format string, args ...any) { c.line(c.out, fmt.Sprintf(format, args...)) }
func (c *console) logf(format string, args ...any)   { c.line(c.log, fmt.Sprintf(format, args...)) }

func (c *console) line(w io.Writer, text string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, _ = io.WriteString(w, printable(text)+"\n")
}

// printable escapes what a terminal would act on: file names and a peer's words
// pass through here.
func printable(text string) string {
	var b strings.Builder
	for _, r := range text {
		if unicode.IsGraphic(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
	}
	return b.String()
}

func (c *console) events() transfer.Events {
	return transfer.Events{
		Listening:  func(addr net.Addr) { c.logf("listening on %v", addr) },
		Negotiated: func(_, _ []byte) {},
		Started:    func(*rtpdccp.Session) {},
		Warning:    func(text string) { c.logf("warning: %s", text) },
	}
}
