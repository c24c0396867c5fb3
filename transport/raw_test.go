package transport_test

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/netio"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simconn"
	"github.com/dccpmedia/dccpmedia/internal/testkit/simnet"
	. "github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport"
)

// rawPeer is a DCCP peer scripted from the diagrams of RFC 4340 §5. It shares no code
// with the stack, not even the packet format.
type rawPeer struct {
	*testing.T
	network             *simnet.Network
	socket, stackSocket *simnet.Socket
	to                  netip.Addr // the stack's address
	stack               *transport.Endpoint
	inbox               chan rawPacket
	port, theirs        uint16
	gss, gsr            uint64
}

type rawPacket struct {
	kind, csCov   byte
	short         bool
	ecn           netio.ECN
	seq, ack      uint64
	word          []byte // the Service Code, or the Reset Code and its data
	options, data []byte
	src, dst      uint16
}

const (
	request byte = iota
	response
	data
	ack
	dataAck
	closeReq
	closing
	reset
	sync
	syncAck
	listen
)

func unhex(s string) []byte { return Must(hex.DecodeString(strings.ReplaceAll(s, " ", ""))) }

func newRawPeer(t *testing.T, cfg *transport.Config) *rawPeer {
	n, a, b := simnet.Pair(1, simnet.Link{Delay: 10 * ms})
	r := &rawPeer{T: t, network: n, socket: a, stackSocket: b, to: netio.AddrPort(b.LocalAddr()).Addr(),
		stack: simconn.Endpoint(t, b, cfg), inbox: make(chan rawPacket, 1000), port: 777, theirs: 5004, gss: 5000}
	t.Cleanup(func() { Check(t, a.Close()) })
	go func() {
		for batch, err := a.ReadBatch(); err == nil; batch, err = a.ReadBatch() {
			for _, d := range batch {
				r.inbox <- decodeRaw(d)
			}
		}
	}()
	return r
}

func decodeRaw(d netio.Datagram) rawPacket {
	b, be := d.Data, binary.BigEndian
	p := rawPacket{src: be.Uint16(b), dst: be.Uint16(b[2:]), kind: b[8] >> 1 & 15, short: b[8]&1 == 0,
		csCov: b[5] & 15, ecn: d.ECN, data: b[4*int(b[4]):]}
	rest := b[8 : 4*int(b[4])]
	number := func() (n uint64) {
		if p.short {
			n, rest = uint64(be.Uint32(rest))&(1<<24-1), rest[4:]
		} else {
			n, rest = be.Uint64(rest)&(1<<48-1), rest[8:]
		}
		return n
	}
	if p.seq = number(); p.kind != request && p.kind != data && p.kind != listen {
		p.ack = number()
	}
	if p.kind == request || p.kind == response || p.kind == reset || p.kind == listen {
		p.word, rest = rest[:4], rest[4:]
	}
	p.options = rest
	return p
}

// send numbers p and sends it.
func (r *rawPeer) send(p rawPacket) {
	be := binary.BigEndian
	r.gss++
	b := append(be.AppendUint16(be.AppendUint16(nil, r.port), r.theirs), 0, p.csCov, 0, 0)
	number := func(n uint64) {
		if p.short {
			b = be.AppendUint32(b, uint32(n&(1<<24-1)))
		} else {
			b = be.AppendUint64(b, n&(1<<48-1))
		}
	}
	if number(r.gss); p.kind != request && p.kind != data && p.kind != listen {
		number(r.gsr)
	}
	if b[8] = p.kind << 1; !p.short {
		b[8]++
	}
	if p.kind == request || p.kind == response || p.kind == listen {
		p.word = []byte("?DAT")
	}
	b = append(append(b, p.word...), p.options...)
	b = append(b, make([]byte, -len(b)&3)...)
	b[4] = byte(len(b) / 4)
	Must(r.socket.WriteBatch([]netio.Datagram{{Path: netio.Path{Remote: netip.AddrPortFrom(r.to,
		netio.AddrPort(r.stack.Addr()).Port())}, ECN: p.ecn, Data: append(b, p.data...)}}))
}

func (r *rawPeer) expect(kind byte) rawPacket {
	r.Helper()
	select {
	case p := <-r.inbox:
		if p.kind != kind {
			r.Fatalf("got %+v, want type %d", p, kind)
		}
		if r.port, r.theirs = p.dst, p.src; p.short {
			r.gsr += (p.seq - r.gsr) & (1<<24 - 1)
		} else {
			r.gsr = p.seq
		}
		return p
	case <-time.After(900 * ms):
		r.Fatalf("silence, want type %d", kind)
		return rawPacket{}
	}
}

func (r *rawPeer) expectExactly(kind byte, options string) rawPacket {
	r.Helper()
	p := r.expect(kind)
	if !bytes.Equal(p.options, unhex(options)) || p.ecn != netio.NotECT || p.csCov != 0 {
		r.Fatalf("got %+v, want the options %q", p, options)
	}
	return p
}

func (r *rawPeer) expectReset(word string) {
	r.Helper()
	if p := r.expect(reset); !bytes.HasPrefix(p.word, unhex(word)) {
		r.Fatalf("Reset % x, want %s", p.word, word)
	}
}

func (r *rawPeer) expectSilence() {
	r.Helper()
	if time.Sleep(100 * ms); len(r.inbox) > 0 {
		r.Fatalf("got %+v, want silence", <-r.inbox)
	}
}

// dial has the stack call the peer. The function waits for the result.
func (r *rawPeer) dial(cfg *transport.Config) func() (*transport.Conn, error) {
	var c *transport.Conn
	done := make(chan error, 1)
	go func() {
		var err error
		c, err = r.stack.Dial(r.Context(), r.socket.LocalAddr().String(), cfg)
		done <- err
	}()
	return func() (*transport.Conn, error) {
		err := <-done
		return c, err
	}
}
