package main

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"path"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/dccpmedia/dccpmedia/gateway"
	"github.com/dccpmedia/dccpmedia/internal/whip"
)

type linkFlags struct {
	gateway.Config
	publish bool
	expires time.Duration
	page    *url.URL
}

func linkCommand(c *console) *cobra.Command {
	var f linkFlags
	cmd := &cobra.Command{
		Use:   "link [https://]HOST:PORT/NAME",
		Short: "Print a link that opens one stream of a gateway, for a while",
		Long: `Print a link that opens one stream of a gateway, for a while.

The link has a token for watching that stream, or with --publish for publishing it. The
token is derived from the gateway's own for that role, so the gateway need not be running.
For send and recv, give the part after "token=" as --token.`,
		Example: `  sendrecv gateway link https://live.example:8443/talk --watch-token SECRET --expires 2h
  SENDRECV_PUBLISH_TOKEN=SECRET sendrecv gateway link https://live.example:8443/talk --publish`,
		Args:    oneArgument("stream's address"),
		PreRunE: f.check,
		RunE:    action(func(context.Context, []string) error { return f.print(c) }),
	}
	for _, t := range f.tokens() {
		cmd.Flags().StringVar(t.value, t.flag, "", t.usage+"; or set "+t.variable())
	}
	cmd.Flags().BoolVar(&f.publish, "publish", false, "let the link publish the stream, and not watch it")
	cmd.Flags().DurationVar(&f.expires, "expires", 24*time.Hour, "how long the link admits anybody")
	return cmd
}

func (f *linkFlags) tokens() []tokenFlag {
	return []tokenFlag{
		{&f.PublishToken, "publish-token", "the gateway's `TEXT` for publishers"},
		{&f.WatchToken, "watch-token", "the gateway's `TEXT` for subscribers"},
	}
}

func (f *linkFlags) check(cmd *cobra.Command, args []string) (err error) {
	if err := readTokens(cmd, f.tokens()); err != nil {
		return err
	}
	f.page, err = whip.ParseTarget(args[0])
	switch {
	case err != nil:
		return err
	case f.page.Path == "" || strings.HasSuffix(f.page.EscapedPath(), "/"):
		return errors.New("the address must end in a stream's name, as in HOST:PORT/live")
	case f.page.User != nil || f.page.RawQuery != "" || f.page.Fragment != "":
		return errors.New("the address must be only [https://]HOST:PORT/NAME; write ? and # in a name as %3F and %23")
	case f.expires < time.Second:
		return errors.New("--expires must be at least 1s")
	case f.publish && f.PublishToken == "":
		return errors.New("give the gateway's --publish-token")
	case !f.publish && f.WatchToken == "":
		return errors.New("give the gateway's --watch-token, or --publish for a link that publishes")
	}
	return nil
}

func (f *linkFlags) print(c *console) error {
	role := gateway.Watching
	if f.publish {
		role = gateway.Publishing
		f.page.RawQuery = "publish"
	}
	name, err := url.PathUnescape(path.Base(f.page.EscapedPath())) // the gateway may be under a prefix
	if err != nil {
		return err
	}
	expiry := time.Now().Add(f.expires)
	token, err := f.StreamToken(name, role, expiry)
	if err != nil {
		return err
	}
	// The console would hide the token, which here is the result that was asked for.
	if _, err := fmt.Fprintf(c.out, "%s#token=%s\n", f.page, token); err != nil {
		return err
	}
	c.logf("the link is for %s %q until %s", role, name, expiry.Format(time.RFC3339))
	return nil
}
