package multipath

import (
	"net/netip"
	"slices"
	"time"

	"github.com/dccpmedia/dccpmedia/transport/internal/feature"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

// kind is MP_OPT, the first byte in a Multipath option (RFC 9897 §3.2).
type kind uint8

// After it come:
const (
	mpConfirm    kind = iota // whole options: an MP_SEQ, then those that came with it
	mpJoin                   // Address ID (1), the receiver's Connection Identifier (4), nonce (4)
	mpFastClose              // the receiver's key (8)
	mpKey                    // reserved (1), Connection Identifier (4), then key type (1) and key, repeated
	mpSeq                    // number (6)
	mpHMAC                   // HMAC (20)
	mpRTT                    // type (1), milliseconds (4), age (4)
	mpAddAddr                // Address ID (1), nonce (4), address (4 or 16), maybe a DCCP port (2)
	mpRemoveAddr             // Address ID (1), nonce (4)
	mpPrio                   // reserved:4 priority:4
	mpClose                  // the receiver's key (8)
	mpExp                    // one of the bytes below, and its fields
)

// This project's uses of MP_EXP.
const (
	expHello   byte = iota + 1 // maybe an adaptation indication (4); the sender uses the others
	expSeal                    // HMAC (20) of a request, its MP_SEQ and its subflow
	expVerdict                 // Refusal (2), HMAC (20) of it and the MP_CONFIRM
	expQuery                   // a pathID (2)
	expReport                  // a pathID (2), its Acknowledgement Number (6), Data Dropped and Ack Vector options
	expBond                    // flags (1); the sender can use several paths at once
)

const (
	version      = 0
	plainKey     = 0
	keySize      = 8
	macSize      = 20
	smoothedRTT  = 3
	rttValueSize = 9
)

// suboption is the data of a Multipath option: its kind, then its value.
type suboption []byte

func build(k kind, fields ...[]byte) suboption {
	return append(suboption{byte(k)}, slices.Concat(fields...)...)
}

func (o suboption) kind() kind { return kind(o[0]) }

func (o suboption) appendTo(b wire.Options) wire.Options { return b.Add(wire.OptMultipath, o...) }

func appendSeq(b wire.Options, seq wire.Seq) wire.Options {
	return b.AddUint(wire.OptMultipath, uint64(mpSeq)<<48|uint64(seq), 7)
}

func uintBytes(v uint64, size int) []byte { return wire.AppendUint(nil, v, size) }

// wellFormed checks the length, so that no reader need.
func (o suboption) wellFormed() bool {
	if len(o) == 0 {
		return false
	}
	switch n := len(o) - 1; o.kind() {
	case mpJoin:
		return n == 9
	case mpKey:
		return n > 5
	case mpSeq:
		return n == 6
	case mpHMAC:
		return n == macSize
	case mpRTT:
		return n == rttValueSize
	case mpAddAddr:
		return n == 9 || n == 11 || n == 21 || n == 23
	case mpRemoveAddr:
		return n == 5
	case mpPrio:
		return n == 1
	default:
		return true
	}
}

// advertised reads an MP_ADDADDR. port is zero if it has none.
func (o suboption) advertised() (addr netip.Addr, port uint16) {
	rest := o[6:]
	size := len(rest) &^ 3
	addr, _ = netip.AddrFromSlice(rest[:size])
	return addr.Unmap(), uint16(wire.Uint(rest[size:]))
}

// signed is a suboption with the proofs that follow it.
type signed struct {
	suboption
	mac, seal []byte
}

// maxSigned is the most requests that are read from one packet.
const maxSigned = 8

// signals is what the Multipath options of one packet say. Its slices point into
// the packet, and are nil for what is absent.
type signals struct {
	offered, agreed bool // Multipath Capable, in a Change R or a Confirm L
	malformed       int

	seq           []byte
	keys          suboption
	join          signed
	loneMAC       []byte
	requests      [maxSigned]signed
	nRequests     int
	confirm       signed // its seal is a verdict
	closeKey      []byte
	abortKey      []byte
	rtt           []byte
	hello, bond   []byte
	query, report []byte
}

func (s *signals) parse(options wire.Options) {
	*s = signals{}
	var last *signed // what a proof would belong to (§3.2.6)
	for option := range options.All() {
		if option.Type != wire.OptMultipath {
			s.parseFeature(option)
			last = nil
			continue
		}
		o, before := suboption(option.Data), last
		last = nil
		if !o.wellFormed() {
			s.malformed++
			continue
		}
		switch value := o[1:]; o.kind() {
		case mpSeq:
			s.seq = value
		case mpKey:
			s.keys = o
		case mpRTT:
			s.rtt = value
		case mpClose:
			s.closeKey = value
		case mpFastClose:
			s.abortKey = value
		case mpJoin:
			s.join, last = signed{suboption: o}, &s.join
		case mpConfirm:
			s.confirm, last = signed{suboption: o}, &s.confirm
		case mpAddAddr, mpRemoveAddr, mpPrio:
			if s.nRequests < maxSigned {
				last = &s.requests[s.nRequests]
				last.suboption = o
				s.nRequests++
			}
		case mpHMAC:
			last = before
			if last != nil {
				last.mac = value
			} else {
				s.loneMAC = value
			}
		case mpExp:
			s.parseExperiment(value, before)
		}
	}
}

func (s *signals) parseExperiment(value []byte, before *signed) {
	if len(value) == 0 {
		return
	}
	switch value[0] {
	case expHello:
		s.hello = value[1:]
	case expBond:
		s.bond = value[1:]
	case expQuery:
		s.query = value[1:]
	case expReport:
		s.report = value[1:]
	case expSeal, expVerdict:
		if before != nil {
			before.seal = value[1:]
		}
	}
}

// parseFeature reads Multipath Capable, whose values have the version in their
// high four bits (§3.1).
func (s *signals) parseFeature(o wire.Option) {
	if len(o.Data) < 2 || feature.ID(o.Data[0]) != feature.MultipathCapable {
		return
	}
	ours := func(v byte) bool { return v>>4 == version }
	s.offered = s.offered || o.Type == wire.OptChangeR && slices.ContainsFunc(o.Data[1:], ours)
	s.agreed = s.agreed || o.Type == wire.OptConfirmL && ours(o.Data[1])
}

// identity reads MP_KEY, if it has a key in plain text (§3.2.4).
func (s *signals) identity() (_ identity, ok bool) {
	const experimentalKey, experimentalSize = 255, 64
	if s.keys == nil {
		return identity{}, false
	}
	keys := s.keys[6:]
	for len(keys) > experimentalSize && keys[0] == experimentalKey {
		keys = keys[1+experimentalSize:]
	}
	if len(keys) <= keySize || keys[0] != plainKey {
		return identity{}, false
	}
	return identity{ID(wire.Uint(s.keys[2:6])), [keySize]byte(keys[1:])}, true
}

func rttOption(rtt time.Duration) suboption {
	return build(mpRTT, []byte{smoothedRTT}, uintBytes(uint64(rtt.Milliseconds()), 4), uintBytes(0, 4))
}

// Offered reports whether a Request asks for multipath in a form that this end has.
func Offered(request *wire.Packet) bool {
	var s signals
	s.parse(request.Options)
	_, hasKey := s.identity()
	return s.offered && hasKey
}

// Joins returns the connection that a Request asks to join, if it does.
func Joins(request *wire.Packet) (_ ID, ok bool) {
	var s signals
	s.parse(request.Options)
	if s.join.suboption == nil {
		return 0, false
	}
	return s.join.target(), true
}

// target is the Connection Identifier of an MP_JOIN.
func (o suboption) target() ID { return ID(wire.Uint(o[2:6])) }
