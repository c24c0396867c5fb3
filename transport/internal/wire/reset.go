package wire

import "fmt"

// ResetCode says why a connection ended (RFC 4340 §5.6).
type ResetCode uint8

// The Reset Codes of RFC 4340, RFC 6773, RFC 9897 and CCID 3-Thin.
const (
	ResetUnspecified ResetCode = iota
	ResetClosed
	ResetAborted
	ResetNoConnection
	ResetPacketError
	ResetOptionError
	ResetMandatoryError
	ResetConnectionRefused
	ResetBadServiceCode
	ResetTooBusy
	ResetBadInitCookie
	ResetAggressionPenalty
	ResetPortReuse
	ResetFastClose

	ResetThinViolation ResetCode = 195
)

var resetNames = map[ResetCode]string{
	ResetUnspecified:       "unspecified",
	ResetClosed:            "closed",
	ResetAborted:           "aborted",
	ResetNoConnection:      "no connection",
	ResetPacketError:       "packet error",
	ResetOptionError:       "option error",
	ResetMandatoryError:    "mandatory option not supported",
	ResetConnectionRefused: "connection refused",
	ResetBadServiceCode:    "bad service code",
	ResetTooBusy:           "too busy",
	ResetBadInitCookie:     "bad init cookie",
	ResetAggressionPenalty: "aggression penalty",
	ResetPortReuse:         "encapsulated port reuse",
	ResetFastClose:         "aborted",
	ResetThinViolation:     "CCID 3-Thin violation",
}

func (c ResetCode) String() string {
	if name, ok := resetNames[c]; ok {
		return name
	}
	return fmt.Sprintf("code %d", uint8(c))
}

// ResetCause is a Reset Code with its three data bytes. It is also the error
// that option processing returns when the connection must be reset.
type ResetCause struct {
	Code ResetCode
	Data [3]byte
}

func (r *ResetCause) Error() string { return r.Code.String() }

// Blame returns the cause that names o as the offending option.
func Blame(code ResetCode, o Option) *ResetCause {
	r := &ResetCause{Code: code, Data: [3]byte{byte(o.Type)}}
	copy(r.Data[1:], o.Data)
	return r
}

// ResetFor returns the Reset that answers p when there is no connection to
// take numbers from (RFC 4340 §8.3.1).
func ResetFor(p *Packet, cause ResetCause) Packet {
	r := Packet{SrcPort: p.DstPort, DstPort: p.SrcPort, Type: Reset, Ack: p.Seq, Reset: cause}
	if p.Type.HasAck() {
		r.Seq = p.Ack.Add(1)
	}
	if p.Short {
		r.Seq &= 0xffffff
	}
	return r
}
