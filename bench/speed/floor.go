package main

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"

	"github.com/pion/logging"

	"github.com/dccpmedia/dccpmedia/internal/netio"
)

// floorStack does only what no encrypted stack can leave out. It shows how much a target leaves for everything else.
const floorStack = "AES-GCM on UDP"

// floorPipe seals a frame's worth of packets, and sends them in one system call on the caller's goroutine. The
// receiver opens them where it reads them. There is no protocol, no queue and no frame to put together.
func floorPipe() pipe {
	log := logging.NewDefaultLoggerFactory().NewLogger("floor")
	out, in := netio.New(socket(), log), netio.New(socket(), log)
	path := netio.Path{Remote: netio.AddrPort(in.LocalAddr())}
	aead := must(cipher.NewGCM(must(aes.NewCipher(make([]byte, 16)))))

	var sealed []byte
	var number uint64
	nonce, batch := make([]byte, aead.NonceSize()), make([]netio.Datagram, packetsInFrame)
	send := func(payload []byte) error {
		sealed = sealed[:0]
		for i := range batch {
			number++
			binary.BigEndian.PutUint64(nonce, number)
			start := len(sealed)
			sealed = aead.Seal(append(sealed, nonce...), nonce, payload, nil)
			batch[i] = netio.Datagram{Path: path, Data: sealed[start:]}
		}
		_, err := out.WriteBatch(batch)
		return err
	}

	var opened []byte
	var unread []netio.Datagram
	receive := func() (err error) {
		for range packetsInFrame {
			for len(unread) == 0 && err == nil {
				unread, err = in.ReadBatch()
			}
			if err != nil {
				return err
			}
			data := unread[0].Data
			unread = unread[1:]
			opened = must(aead.Open(opened[:0], data[:len(nonce)], data[len(nonce):], nil))
		}
		return nil
	}
	return pipe{send, receive, packetsInFrame}
}
