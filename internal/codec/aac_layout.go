package codec

// An unusual layout of AAC's channels is described by a program config element (ISO/IEC 14496-3 §4.4.1.1). MP4,
// Matroska and SDP have it in the config, and ADTS at the start of a frame. It pads itself to a whole byte part of
// the way through, so it cannot be moved between the two without being parsed.

// layoutElementID marks the element in a frame, in three bits.
const layoutElementID = 5

// copyAACLayout copies a program config element, and returns its number of channels.
func copyAACLayout(to *BitWriter, from *Bits) (channels int) {
	to.Copy(from, 4+2+4)                                             // its tag, the profile and the sample rate
	placed := to.Copy(from, 4) + to.Copy(from, 4) + to.Copy(from, 4) // at the front, the sides and the back
	lowFrequency := int(to.Copy(from, 2))
	data := int(to.Copy(from, 3))
	coupling := int(to.Copy(from, 4))
	for _, mixdownLen := range []int{4, 4, 3} {
		if to.Copy(from, 1) == 1 {
			to.Copy(from, mixdownLen)
		}
	}
	for range placed {
		isPair := to.Copy(from, 1)
		channels += 1 + int(isPair)
		to.Copy(from, 4)
	}
	to.Copy(from, 4*lowFrequency+4*data+5*coupling)
	to.Align()
	from.Skip(-from.at & 7)
	commentLen := int(to.Copy(from, 8))
	to.Copy(from, 8*commentLen)
	return channels + lowFrequency
}

// CutAACLayout splits off the program config element that a frame begins with. The layout is nil if there is
// none, and otherwise fit to follow the first two bytes of a config.
func CutAACLayout(frame []byte) (layout, rest []byte) {
	from := Bits{Data: frame}
	if from.Read(3) != layoutElementID {
		return nil, frame
	}
	var to BitWriter
	copyAACLayout(&to, &from)
	if from.Short {
		return nil, frame
	}
	return to.Data, frame[from.at/8:]
}

// readLayout sets Layout and layoutChannels, if the config has a program config element.
func (c *AACConfig) readLayout(config []byte) {
	from := Bits{Data: config}
	c.skipToLayout(&from)
	var to BitWriter
	to.Write(layoutElementID, 3)
	channels := copyAACLayout(&to, &from)
	if !from.Short {
		c.Layout = to.Data
		c.layoutChannels = channels
	}
}

// skipToLayout passes over the fields that every config has (§1.6.2.1, §4.4.1).
func (c *AACConfig) skipToLayout(b *Bits) {
	skipRate := func() {
		const spelledOut = 15
		if b.Read(4) == spelledOut {
			b.Skip(24)
		}
	}
	b.Skip(5) // the object type
	skipRate()
	b.Skip(4) // the channel configuration
	if c.ExtensionType != 0 {
		skipRate()
		b.Skip(5)
	}
	b.Skip(3) // three flags
	if c.DependsOnCoreCoder {
		b.Skip(14)
	}
}
