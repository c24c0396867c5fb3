package container

import "github.com/dccpmedia/dccpmedia/internal/codec"

// PCMFrameSize returns how many bytes of PCM to give at a time, where a container has no frames: 20 ms.
func PCMFrameSize(s codec.Sound) int { return max(int(s.Rate)/50, 1) * s.SampleSize }
