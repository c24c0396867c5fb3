package transfer

import (
	"context"
	"fmt"
	"io"
	"os"

	"github.com/dccpmedia/dccpmedia/negotiator"
	"github.com/dccpmedia/dccpmedia/sdpdccp"
	"github.com/dccpmedia/dccpmedia/signaling"
)

// join calls the sender that the description in a file announces.
func join(ctx context.Context, path string, cfg *signaling.Config, tracks []negotiator.Track,
) (*signaling.Session, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("--sdp: %w", err)
	}
	defer file.Close()
	description, err := io.ReadAll(io.LimitReader(file, sdpdccp.MaxSize+1)) // one more, to have it refused
	if err != nil {
		return nil, fmt.Errorf("--sdp: %w", err)
	}
	return signaling.Join(ctx, description, cfg, tracks...)
}
