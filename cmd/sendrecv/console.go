package main

import (
	"cmp"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"strings"
	"sync"
	"unicode"

	"golang.org/x/term"

	"github.com/dccpmedia/dccpmedia/cmd/sendrecv/internal/transfer"
	"github.com/dccpmedia/dccpmedia/internal/redact"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// console prints whole lines from any goroutine. Results go to out, and all else to log.
type console struct {
	mu          sync.Mutex
	out, log    io.Writer
	statusWidth int // of the status line that is now on the terminal
}

func (c *console) printf(format string, args ...any) { c.line(c.out, fmt.Sprintf(format, args...)) }
func (c *console) logf(format string, args ...any)   { c.line(c.log, fmt.Sprintf(format, args...)) }

func (c *console) inform(text string) { c.line(c.log, text) }
func (c *console) warn(text string)   { c.line(c.log, "warning: "+text) }

// line prints text in place of the status line. It hides the credentials in URLs, because a URL
// that was given as the name of a file is quoted by any error about that file.
func (c *console) line(w io.Writer, text string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.drawStatus("")
	_, _ = io.WriteString(w, printable(redact.URLs(text))+"\n")
}

// terminalWidth returns zero unless stream is a terminal.
func terminalWidth(stream io.Writer) int {
	file, ok := stream.(*os.File)
	if !ok || !term.IsTerminal(int(file.Fd())) {
		return 0
	}
	width, _, _ := term.GetSize(int(file.Fd()))
	return cmp.Or(max(width, 0), 80)
}

// status replaces the status line with ASCII text. It reports false if there is no terminal to show it.
func (c *console) status(text string) bool {
	width := terminalWidth(c.log)
	if width == 0 {
		return false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.drawStatus(text[:min(len(text), width-1)]) // a line that wraps cannot be replaced
	return true
}

// drawStatus overwrites the status line, and leaves the cursor at its start. It runs under the lock.
func (c *console) drawStatus(text string) {
	if c.statusWidth > 0 || text != "" {
		_, _ = fmt.Fprintf(c.log, "\r%-*s\r", c.statusWidth, text)
		c.statusWidth = len(text)
	}
}

// logWriter takes whole lines of JSON to standard error, clear of the status line.
type logWriter struct{ *console }

func (w logWriter) Write(b []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.drawStatus("")
	return w.log.Write(b)
}

func (logWriter) Close() error { return nil }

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
		Waiting:    c.inform,
		Negotiated: func(_, _ []byte) {},
		Started:    func(*rtpdccp.Session) {},
		Warning:    c.warn,
		Ended:      func(error) {},
	}
}
