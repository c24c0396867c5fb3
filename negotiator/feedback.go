package negotiator

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/dccpmedia/dccpmedia/internal/codec"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
)

// This file negotiates repair (RFC 4588 §8) and RTCP feedback (RFC 4585 §4.2, RFC 3611 §5).
// NACK and XR are offered although Ack Vectors usually replace them: only the DCCP
// handshake tells whether there are any.

const (
	repairName = "rtx"
	lossRLE    = "pkt-loss-rle"
)

var feedbackNames = []struct {
	rtpdccp.Feedback
	text string
}{{rtpdccp.FeedbackNACK, "nack"}, {rtpdccp.FeedbackPLI, "nack pli"}, {rtpdccp.FeedbackFIR, "ccm fir"}}

func repairCodec(c rtpdccp.Codec) rtpdccp.Codec {
	return rtpdccp.Codec{
		PayloadType: c.RepairType,
		Name:        repairName,
		ClockRate:   c.ClockRate,
		Parameters:  fmt.Sprint("apt=", c.PayloadType),
	}
}

// repairType returns the payload type that m has for the repairs of c, or zero.
func repairType(m *sdpdccp.Media, c rtpdccp.Codec) uint8 {
	for _, f := range usableFormats(m) {
		if isRepair(f) && f.ClockRate == c.ClockRate &&
			codec.Parameters(f.Parameters)["apt"] == strconv.Itoa(int(c.PayloadType)) {
			return f.PayloadType
		}
	}
	return 0
}

func isRepair(c rtpdccp.Codec) bool { return strings.EqualFold(c.Name, repairName) }

// possibleFeedback is what a section's profile and kind allow.
func possibleFeedback(m *sdpdccp.Media) rtpdccp.Feedback {
	feedback := rtpdccp.FeedbackLossRLE
	if profileOf(m.Proto).feedback {
		feedback |= rtpdccp.FeedbackNACK
		if m.Kind == "video" {
			feedback |= rtpdccp.FeedbackPLI | rtpdccp.FeedbackFIR
		}
	}
	return feedback
}

func isXR(a sdpdccp.Attribute) bool { return strings.EqualFold(a.Name, "rtcp-xr") }

// inheritXR gives the session's a=rtcp-xr to each section that has none of its own
// (RFC 3611 §5.1). Loss RLE is the only block that this end uses, so only that is passed on.
// Call it after checking the passphrase, whose proof covers the description as it was written.
func inheritXR(d *sdpdccp.Description) {
	if !slices.ContainsFunc(d.Attributes, listsLossRLE) {
		return
	}
	for i := range d.Media {
		if m := &d.Media[i]; !slices.ContainsFunc(m.Attributes, isXR) {
			m.Attributes = append(m.Attributes, sdpdccp.Attribute{Name: "rtcp-xr", Value: lossRLE})
		}
	}
}

func listsLossRLE(a sdpdccp.Attribute) bool {
	return isXR(a) && slices.ContainsFunc(strings.Fields(a.Value), func(format string) bool {
		name, _, _ := strings.Cut(format, "=") // a size may follow
		return strings.EqualFold(name, lossRLE)
	})
}

// feedbackOf returns what m lists for a payload type.
func feedbackOf(m *sdpdccp.Media, payloadType uint8) (feedback rtpdccp.Feedback) {
	for _, a := range m.Attributes {
		words := strings.Fields(a.Value)
		applies := len(words) > 1 && (words[0] == "*" || words[0] == strconv.Itoa(int(payloadType)))
		switch {
		case listsLossRLE(a):
			feedback |= rtpdccp.FeedbackLossRLE
		case strings.EqualFold(a.Name, "rtcp-fb") && applies:
			for _, name := range feedbackNames {
				if name.text == strings.Join(words[1:], " ") {
					feedback |= name.Feedback
				}
			}
		}
	}
	return feedback & possibleFeedback(m)
}

func listFeedback(m *sdpdccp.Media, feedback rtpdccp.Feedback) {
	m.Attributes = nil
	for _, c := range codecsOf(m) {
		for _, name := range feedbackNames {
			if feedback&name.Feedback != 0 {
				value := fmt.Sprint(c.PayloadType, " ", name.text)
				m.Attributes = append(m.Attributes, sdpdccp.Attribute{Name: "rtcp-fb", Value: value})
			}
		}
	}
	if feedback&rtpdccp.FeedbackLossRLE != 0 {
		m.Attributes = append(m.Attributes, sdpdccp.Attribute{Name: "rtcp-xr", Value: lossRLE})
	}
}

// offerRepair adds all feedback to the offer's sections, and a repair format for each codec while there are
// free payload types. Call it after the codecs have their numbers, so that it takes none that they need.
func (n *numbering) offerRepair(sections []*section) {
	for _, s := range sections {
		m := &s.local
		if s.track == nil || s.track.Protocol != "" {
			continue
		}
		for _, c := range codecsOf(m) {
			repair := repairCodec(c)
			if !n.number(&repair) {
				continue
			}
			format := formatOf(repair)
			if slices.ContainsFunc(m.Formats, func(f sdpdccp.Format) bool { return f.ID == format.ID }) {
				continue
			}
			m.Formats = append(m.Formats, format)
			if !n.taken(repair.PayloadType) {
				n.codecs = append(n.codecs, repair)
			}
		}
		listFeedback(m, possibleFeedback(m))
	}
}

// answerRepair accepts the repair format and the feedback that the offered section m has for the chosen codec,
// which the answer has at clockRate.
func (s *section) answerRepair(m *sdpdccp.Media, c rtpdccp.Codec, clockRate uint32) {
	c.RepairType = repairType(m, c)
	c.ClockRate = clockRate
	if c.RepairType != 0 {
		s.local.Formats = append(s.local.Formats, formatOf(repairCodec(c)))
	}
	if s.media.Send != nil {
		s.media.Send.RepairType = c.RepairType
	}
	for i := range s.media.Receive {
		s.media.Receive[i].RepairType = c.RepairType
	}
	s.media.Feedback = feedbackOf(m, c.PayloadType)
	s.media.NoRTCP = !s.local.Direction.Sends() && c.RepairType == 0 && wantsNoReports(m)
	listFeedback(&s.local, s.media.Feedback)
}

// wantsNoReports reports whether a section leaves receivers no bandwidth for RTCP (b=RR:0, RFC 3556), and
// asks for no feedback either. Such a sender may never read its connection.
func wantsNoReports(m *sdpdccp.Media) bool {
	return slices.Contains(m.Fields, sdpdccp.Field{Type: 'b', Value: "RR:0"}) && !profileOf(m.Proto).feedback
}

var errNoRepair = errors.New("it has no retransmission format (rtx), which a lossless call needs")

func (s *section) lacksRepair() bool {
	return s.media.Send != nil && s.media.Send.RepairType == 0 ||
		slices.ContainsFunc(s.media.Receive, func(c rtpdccp.Codec) bool { return c.RepairType == 0 })
}
