// Package feature negotiates the values of DCCP features (RFC 4340 §6).
//
// feature.go lists the features and their rules, and table.go holds a connection's values.
// receive.go reads Change and Confirm options, and send.go writes them.
package feature

import "slices"

// ID is a feature number (RFC 4340 §6.4).
type ID uint8

// The features of RFC 4340. Numbers from 128 up belong to a CCID: those below
// AtReceiver are located at its sender (RFC 4340 §10.3).
const (
	CCID                ID = 1
	AllowShortSeqnos    ID = 2
	SequenceWindow      ID = 3
	ECNIncapable        ID = 4
	AckRatio            ID = 5
	SendAckVector       ID = 6
	SendNDPCount        ID = 7
	MinChecksumCoverage ID = 8
	CheckDataChecksum   ID = 9
	MultipathCapable    ID = 10 // RFC 9897
	AtSender            ID = 128
	AtReceiver          ID = 192
)

// The range of the Sequence Window feature (RFC 4340 §7.5.2).
const (
	MinWindow     = 32
	InitialWindow = 100
	MaxWindow     = 1<<46 - 1
)

// Location is the endpoint that a feature describes.
type Location uint8

// The two locations, as this endpoint sees them.
const (
	Local Location = iota
	Remote
)

// Other returns the opposite location.
func (l Location) Other() Location { return l ^ 1 }

// Preference lists for Boolean features.
var (
	OnlyOff   = []byte{0}
	OnlyOn    = []byte{1}
	PreferOff = []byte{0, 1}
	PreferOn  = []byte{1, 0}
)

// rule describes a feature's values. A size of zero means server-priority
// with one-byte values; otherwise it is non-negotiable, of that many bytes.
type rule struct {
	initial  uint64
	size     int
	min, max uint64
	required bool // every DCCP understands it
}

var rules = [...]rule{
	CCID:             {initial: 2, required: true},
	AllowShortSeqnos: {required: true},
	SequenceWindow:   {initial: InitialWindow, size: 6, min: MinWindow, max: MaxWindow, required: true},
	// Zero is valid, whatever §6.6.8 says: see erratum 1049.
	AckRatio: {initial: 2, size: 2, max: 1<<16 - 1},
}

func (id ID) rule() rule {
	if int(id) < len(rules) {
		return rules[id]
	}
	return rule{}
}

// reconcile applies the server-priority rule (RFC 4340 §6.3.1).
func reconcile(server, client []byte) (value uint64, shared bool) {
	for _, v := range server {
		if slices.Contains(client, v) {
			return uint64(v), true
		}
	}
	return 0, false
}
