package gateway_test

import (
	"context"
	"fmt"
	"io"
	"net/http"

	"github.com/pion/webrtc/v4"

	"github.com/dccpmedia/dccpmedia/gateway"
	"github.com/dccpmedia/dccpmedia/rtpdccp"
)

// The examples leave out error handling.
func ExampleListen() {
	server, _ := gateway.Listen("127.0.0.1:0", &gateway.Config{PublishToken: "secret"})
	defer server.Close()

	request, _ := http.NewRequest(http.MethodDelete, "http://"+server.Addr().String()+"/live", nil)
	response, _ := http.DefaultClient.Do(request)
	reason, _ := io.ReadAll(response.Body)
	response.Body.Close()
	fmt.Printf("%d %s", response.StatusCode, reason)
	// Output: 401 publishing needs a token
}

// A session's streams go to a PeerConnection, which is then negotiated as usual.
func ExampleBridge_FromDCCP() {
	var session *rtpdccp.Session // from the negotiator package
	pc, _ := webrtc.NewPeerConnection(webrtc.Configuration{})

	bridge := gateway.NewBridge(pc, nil)
	for _, stream := range session.Streams() {
		track, _ := gateway.LocalTrack(stream, "camera")
		sender, _ := pc.AddTrack(track)
		go bridge.FromDCCP(context.Background(), stream, sender)
	}
}
