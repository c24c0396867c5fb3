package report

// maxHistory bounds the samples of a page, which has fewer pixels than that.
const maxHistory = 1024

// History keeps evenly spaced samples of a call of any length.
type History struct {
	samples []Sample
	offered int
	halved  int // how often the spacing has doubled
}

// Add offers the next sample.
func (h *History) Add(s Sample) {
	h.offered++
	if h.offered%(1<<h.halved) != 0 {
		return
	}
	h.samples = append(h.samples, s)
	if len(h.samples) == maxHistory { // keep every second one, from now on too
		for i := range maxHistory / 2 {
			h.samples[i] = h.samples[2*i+1]
		}
		h.samples = h.samples[:maxHistory/2]
		h.halved++
	}
}
