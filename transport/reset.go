package transport

// The values of [ResetError.Code]: those of RFC 4340 §5.6, unless another source is named.
// A peer may send others, since a CCID can define its own from 128 up.
const (
	// ResetUnspecified gives no reason.
	ResetUnspecified uint8 = 0
	// ResetClosed ends an orderly close, which this package reports as ErrPeerClosed or io.EOF.
	ResetClosed uint8 = 1
	// ResetAborted means that the sender gave up: its application aborted, or it timed out.
	ResetAborted uint8 = 2
	// ResetNoConnection means that the sender knows no such connection, as after a restart.
	ResetNoConnection uint8 = 3
	// ResetPacketError answers a packet of an unexpected type, which is in Data[0].
	ResetPacketError uint8 = 4
	// ResetOptionError answers a faulty option. Data holds its type and its first two bytes.
	ResetOptionError uint8 = 5
	// ResetMandatoryError answers a Mandatory option that the sender cannot honour. Data is as
	// for ResetOptionError.
	ResetMandatoryError uint8 = 6
	// ResetConnectionRefused means that nothing listens on the DCCP port.
	ResetConnectionRefused uint8 = 7
	// ResetBadServiceCode means that the listener has another Service Code.
	ResetBadServiceCode uint8 = 8
	// ResetTooBusy means that the server has no room for another connection now.
	ResetTooBusy uint8 = 9
	// ResetBadInitCookie means that the Init Cookie was missing, wrong or stale.
	ResetBadInitCookie uint8 = 10
	// ResetAggressionPenalty means that the sender saw its peer break congestion control.
	ResetAggressionPenalty uint8 = 11
	// ResetEncapsulatedPortReuse means that the server takes no more connections on that
	// UDP port (RFC 6773 §7.2). This package sends it at Config.MaxConns.
	ResetEncapsulatedPortReuse uint8 = 12
	// ResetAbruptMPTermination is what ResetAborted becomes on a multipath connection
	// (RFC 9897 §3.2.3).
	ResetAbruptMPTermination uint8 = 13
	// ResetThinViolation answers a packet that CCID 3-Thin does not allow.
	ResetThinViolation uint8 = 195
)
