package codec

// Bits reads fields from a header. Past the end it gives zeros, and Short is set.
type Bits struct {
	Data  []byte
	Short bool
	at    int
}

// Skip passes over n bits.
func (b *Bits) Skip(n int) {
	b.at += n
	b.Short = b.Short || b.at > 8*len(b.Data)
}

// Read returns the next n bits, at most 32.
func (b *Bits) Read(n int) (v uint32) {
	for range n {
		b.Skip(1)
		if b.Short {
			return 0
		}
		v = v<<1 | uint32(b.Data[(b.at-1)/8]>>(7-(b.at-1)%8)&1)
	}
	return v
}

// Flag returns the next bit.
func (b *Bits) Flag() bool { return b.Read(1) == 1 }

// Golomb returns an unsigned exponential Golomb code.
func (b *Bits) Golomb() uint32 {
	zeros := 0
	for zeros < 32 && !b.Flag() {
		zeros++
	}
	if b.Short {
		return 0
	}
	return 1<<zeros - 1 + b.Read(zeros)
}

// Position returns how many bits have been read.
func (b *Bits) Position() int { return b.at }

// A BitWriter is the reverse of Bits. The last byte of Data is filled up with zeros.
type BitWriter struct {
	Data []byte
	at   int
}

// Write adds the low n bits of v.
func (w *BitWriter) Write(v uint32, n int) {
	for n--; n >= 0; n-- {
		if w.at%8 == 0 {
			w.Data = append(w.Data, 0)
		}
		w.Data[w.at/8] |= byte(v>>n&1) << (7 - w.at%8)
		w.at++
	}
}

// Copy moves n bits from a reader, and returns the last 32 of them.
func (w *BitWriter) Copy(from *Bits, n int) (v uint32) {
	for range n {
		v = v<<1 | from.Read(1)
		w.Write(v, 1)
	}
	return v
}

// Align moves on to the start of a byte.
func (w *BitWriter) Align() { w.at = 8 * len(w.Data) }
