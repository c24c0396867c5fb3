package dtlswrap

import (
	"errors"
	"fmt"
)

// What a peer may send in one handshake, repeats included.
const (
	maxHandshakeBytes = 256 << 10
	maxFragments      = 2048

	// maxMessageBytes bounds the lengths that its messages claim, taken together.
	maxMessageBytes = 128 << 10
	// maxMessages is twice what either end has to say.
	maxMessages = 16

	// maxControlRecords bounds the control records, which are passed on as they are: ChangeCipherSpec, Finished
	// and alerts.
	maxControlRecords = 128
	// maxControlBody fits the longest of those, a Finished under AES-GCM. In a longer
	// protected record, a peer could hide fragments from this count.
	maxControlBody = 8 + messageHeaderLen + 12 + 16
)

// pionReadSize is the longest datagram that pion/dtls reads whole.
const pionReadSize = 8192

var (
	errFlood     = errors.New("the peer sent more than any handshake needs")
	errFragments = fmt.Errorf("%w: over %d fragments", errFlood, maxFragments)
)

// reassembler joins the fragments of a peer's handshake messages (RFC 6347 §4.2.3), with
// work in proportion to their size, and gives pion/dtls each message once.
//
// That library takes cubic time to join fragments, and parses its whole flight again for
// every datagram, all before the peer is authenticated.
type reassembler struct {
	messages [maxMessages]*message // by their sequence numbers

	received, fragments, claimed, controlRecords int // counted against the limits

	// The records of epoch 0 are numbered afresh, since pion/dtls drops a number that it has seen.
	nextNumber uint64
	datagrams  [][]byte // the result of add
}

// message is a handshake message, whole or in part.
type message struct {
	kind    byte
	body    []byte
	arrived []bool // for each byte of the body
	missing int
}

// add takes the handshake's records from one datagram, and returns the datagrams for pion/dtls.
func (a *reassembler) add(records []record) ([][]byte, error) {
	a.datagrams = nil
	for _, r := range records {
		a.received += len(r)
		if a.received > maxHandshakeBytes {
			return nil, errFlood
		}
		if r.kind() != recordHandshake || r.epoch() != 0 {
			a.passControl(r)
			continue
		}
		for header, part, rest := cutFragment(r.body()); part != nil; header, part, rest = cutFragment(rest) {
			if err := a.addFragment(header, part); err != nil {
				return nil, err
			}
		}
	}
	return a.datagrams, nil
}

// addFragment ignores a fragment that does not fit its message (RFC 6347 §4.1.2.7).
func (a *reassembler) addFragment(header messageHeader, part []byte) error {
	a.fragments++
	if a.fragments > maxFragments {
		return errFragments
	}
	if header.seq >= maxMessages || header.offset+len(part) > header.length {
		return nil
	}
	m := a.messages[header.seq]
	switch {
	case m == nil:
		a.claimed += header.length
		if a.claimed > maxMessageBytes {
			return errFlood
		}
		m = newMessage(header)
		a.messages[header.seq] = m
	case m.kind != header.kind || len(m.body) != header.length:
		return nil
	case m.missing == 0:
		if m.kind == messageClientHello && header.seq == 0 && header.offset == 0 {
			// A HelloVerifyRequest has no timer, and is repeated only when its ClientHello is.
			// An empty fragment is enough to wake pion/dtls.
			a.passControl(newFragmentRecord(messageHeader{kind: m.kind}, nil))
		}
		return nil
	}
	m.fill(header.offset, part)
	if m.missing == 0 {
		a.passMessage(header, m.body)
	}
	return nil
}

func newMessage(header messageHeader) *message {
	return &message{
		kind:    header.kind,
		body:    make([]byte, header.length),
		arrived: make([]bool, header.length),
		missing: header.length,
	}
}

func (m *message) fill(offset int, part []byte) {
	for i, b := range part {
		if !m.arrived[offset+i] {
			m.arrived[offset+i] = true
			m.body[offset+i] = b
			m.missing--
		}
	}
}

// passMessage passes a message on in as few fragments as pion/dtls can read.
func (a *reassembler) passMessage(header messageHeader, body []byte) {
	const most = pionReadSize - fragmentHeaderLen
	header.offset = 0
	for len(body) > most {
		a.pass(newFragmentRecord(header, body[:most]))
		header.offset += most
		body = body[most:]
	}
	a.pass(newFragmentRecord(header, body))
}

// passControl passes on a ChangeCipherSpec, a Finished, an alert or the like.
func (a *reassembler) passControl(r record) {
	if len(r.body()) <= maxControlBody && a.controlRecords < maxControlRecords {
		a.controlRecords++
		a.pass(r)
	}
}

// pass copies a record to the result.
func (a *reassembler) pass(r record) {
	if len(a.datagrams) == 0 || len(a.datagrams[len(a.datagrams)-1])+len(r) > pionReadSize {
		a.datagrams = append(a.datagrams, nil)
	}
	last := &a.datagrams[len(a.datagrams)-1]
	*last = append(*last, r...)
	if r.epoch() == 0 {
		record((*last)[len(*last)-len(r):]).setNumber(a.nextNumber)
		a.nextNumber++
	}
}
