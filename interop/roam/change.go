package main

import (
	"context"
	"net/netip"

	"github.com/dccpmedia/dccpmedia/transport"
)

// host is the machine of one end.
type host interface {
	setAddresses(...netip.Addr) error
	rebind()
}

// A change is what one of the ends does.
type change struct {
	byServer bool
	standby  bool // it adds its second address at the start
	midway   func(context.Context, *end, transport.Paths) error
}

var changes = map[string]change{
	"prefer":          {standby: true, midway: prefer},
	"renumber":        {midway: renumber},
	"renumber-server": {byServer: true, midway: renumber},
	"replace":         {midway: loseFirst},
	"rebind":          {midway: rebind},
	"standby":         {standby: true, midway: loseFirst},
	"standby-server":  {byServer: true, standby: true, midway: loseFirst},
}

func addSecond(ctx context.Context, e *end, paths transport.Paths) error {
	if err := e.host.setAddresses(e.first(), e.second()); err != nil {
		return err
	}
	return paths.Add(ctx, e.second())
}

func prefer(ctx context.Context, e *end, paths transport.Paths) error {
	return paths.SetPrimary(ctx, e.second())
}

func renumber(ctx context.Context, e *end, paths transport.Paths) error {
	if err := addSecond(ctx, e, paths); err != nil {
		return err
	}
	if err := paths.Delete(ctx, e.first()); err != nil {
		return err
	}
	return loseFirst(ctx, e, paths)
}

func loseFirst(_ context.Context, e *end, _ transport.Paths) error {
	return e.host.setAddresses(e.second())
}

func rebind(_ context.Context, e *end, _ transport.Paths) error {
	e.host.rebind()
	return nil
}
