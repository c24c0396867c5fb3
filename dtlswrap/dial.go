package dtlswrap

import (
	"context"
	"fmt"

	"github.com/dccpmedia/dccpmedia/transport"
)

// Dial is e.Dial and then Client, but the ClientHello rides in the DCCP-Request and
// the server may answer it in the Response (RFC 5238 §3.2). With a server that does
// not, the two handshakes run one after the other. Config.Timeout bounds both.
//
// A nil dccp means the defaults of transport, not the endpoint's own settings.
func Dial(
	ctx context.Context, e *transport.Endpoint, address string, dccp *transport.Config, cfg *Config,
) (*Conn, error) {
	verify, err := cfg.check()
	if err != nil {
		return nil, err
	}
	ctx, cancel := cfg.withTimeout(ctx)
	defer cancel()
	h := start(ctx, cfg, client, verify)

	var request transport.Config
	if dccp != nil {
		request = *dccp
	}
	request.RequestData = h.firstFlight(ctx)
	request.ResponseRoom = handshakeMTU
	conn, err := e.Dial(ctx, address, &request)
	if err != nil {
		h.cancel(err)
		<-h.done
		if ctx.Err() != nil {
			err = fmt.Errorf("calling %s: %w", address, context.Cause(ctx))
		}
		return nil, err
	}
	response := conn.Handshake().Data
	return h.finish(conn, holdsMessage(response, messageServerHelloDone), response)
}
