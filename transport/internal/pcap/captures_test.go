package pcap_test

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/dccpmedia/dccpmedia/internal/testkit/testenv"
	"github.com/dccpmedia/dccpmedia/transport/internal/pcap"
	"github.com/dccpmedia/dccpmedia/transport/internal/wire"
)

type captured struct {
	src, dst netip.Addr
	dccp     []byte
}

// readCapture returns the DCCP packets of a classic pcap file.
func readCapture(t *testing.T, path string) []captured {
	t.Helper()
	b, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	if zr, err := gzip.NewReader(bytes.NewReader(b)); err == nil {
		if b, err = io.ReadAll(zr); err != nil {
			t.Fatal(err)
		}
	}
	var order binary.ByteOrder = binary.LittleEndian
	if b[0] == 0xa1 {
		order = binary.BigEndian
	}
	linkHeader := map[uint32]int{1: 14, 101: 0, 113: 16}[order.Uint32(b[20:])]

	var packets []captured
	for b = b[24:]; len(b) > 0; b = b[16+order.Uint32(b[8:]):] {
		ip := b[16+linkHeader:]
		if linkHeader > 0 && binary.BigEndian.Uint16(b[14+linkHeader:]) == 0x8100 { // a VLAN tag
			ip = ip[4:]
		}
		if ip[0]>>4 == 4 {
			packets = append(packets, captured{
				netip.AddrFrom4([4]byte(ip[12:])), netip.AddrFrom4([4]byte(ip[16:])),
				ip[4*(ip[0]&0xf) : binary.BigEndian.Uint16(ip[2:])],
			})
		} else {
			packets = append(packets, captured{
				netip.AddrFrom16([16]byte(ip[8:])), netip.AddrFrom16([16]byte(ip[24:])),
				ip[40:][:binary.BigEndian.Uint16(ip[4:])],
			})
		}
	}
	return packets
}

var tsharkFields = []string{
	"srcport", "dstport", "type", "ccval", "cscov", "seq_raw", "ack_raw", "service_code", "reset_code",
	"option_type", "feature_number", "ndp_count", "timestamp", "timestamp_echo", "elapsed_time",
	"ccid3_loss_event_rate", "ccid3_receive_rate",
}

// describe prints p as tshark prints tsharkFields.
func describe(p *wire.Packet) string {
	values := map[string][]string{}
	add := func(field string, v uint64) { values[field] = append(values[field], strconv.FormatUint(v, 10)) }
	add("srcport", uint64(p.SrcPort))
	add("dstport", uint64(p.DstPort))
	add("type", uint64(p.Type))
	add("ccval", uint64(p.CCVal))
	add("cscov", uint64(p.CsCov))
	add("seq_raw", uint64(p.Seq))
	if p.Type.HasAck() {
		add("ack_raw", uint64(p.Ack))
	}
	switch p.Type {
	case wire.Request, wire.Response:
		add("service_code", uint64(p.Service))
	case wire.Reset:
		add("reset_code", uint64(p.Reset.Code))
	}
	numbers := map[wire.OptionType]string{37: "ndp_count", 41: "timestamp", 192: "ccid3_loss_event_rate",
		194: "ccid3_receive_rate"}
	for o := range p.Options.All() {
		add("option_type", uint64(o.Type))
		switch o.Type {
		case wire.OptChangeL, wire.OptChangeR, wire.OptConfirmL, wire.OptConfirmR:
			add("feature_number", uint64(o.Data[0]))
		case wire.OptElapsedTime:
			elapsed, _ := o.Elapsed()
			add("elapsed_time", uint64(elapsed/wire.TimeUnit))
		case wire.OptTimestampEcho:
			stamp, elapsed, _ := o.Echo()
			add("timestamp_echo", uint64(stamp))
			if len(o.Data) > 4 {
				add("elapsed_time", uint64(elapsed/wire.TimeUnit))
			}
		default:
			if v, ok := o.Uint(1, 6); ok && numbers[o.Type] != "" {
				add(numbers[o.Type], v)
			}
		}
	}
	var line []string
	for _, field := range tsharkFields {
		line = append(line, strings.Join(values[field], ","))
	}
	return strings.Join(line, "\t")
}

// TestCaptures holds the codec to other stacks' packets, and to tshark's reading
// of them. Writing them out again must also restore their checksums.
func TestCaptures(t *testing.T) {
	for _, path := range testenv.Samples(t, "captures/*/*.pcap*") {
		t.Run(filepath.Base(path), func(t *testing.T) {
			args := []string{"-n", "-r", path, "-T", "fields"}
			for _, field := range tsharkFields {
				args = append(args, "-e", "dccp."+field)
			}
			want := strings.Split(strings.TrimSuffix(testenv.Run(t, "tshark", args...), "\n"), "\n")
			packets := readCapture(t, path)
			if len(packets) != len(want) {
				t.Fatalf("%d packets, and tshark sees %d", len(packets), len(want))
			}
			for i, c := range packets {
				if err := checkPacket(c, want[i]); err != nil {
					t.Fatalf("packet %d: %v", i+1, err)
				}
			}
			checkChecksums(t, path, packets)
			t.Logf("%d packets", len(packets))
		})
	}
}

// checkChecksums compares our verdict on each packet's checksum with tshark's, as it is and with its
// last byte damaged. The damage goes unnoticed only where the checksum is partial.
func checkChecksums(t *testing.T, path string, packets []captured) {
	t.Helper()
	var damaged bytes.Buffer
	w := testenv.Must(pcap.NewWriter(&damaged))
	var ours, oursDamaged []string
	verdict := func(c captured, packet []byte) string {
		return map[bool]string{false: "0", true: "1"}[wire.ChecksumIsGood(packet, c.src, c.dst)]
	}
	for _, c := range packets {
		ours = append(ours, verdict(c, c.dccp))
		if 4*int(c.dccp[4]) < len(c.dccp) { // it has data
			testenv.Check(t, w.Write(time.Now(), c.src, c.dst, 0, c.dccp))
			written := damaged.Bytes()[damaged.Len()-len(c.dccp):]
			written[len(written)-1] ^= 0x10
			oursDamaged = append(oursDamaged, verdict(c, written))
		}
	}
	damagedPath := filepath.Join(t.TempDir(), "damaged.pcap")
	testenv.Check(t, os.WriteFile(damagedPath, damaged.Bytes(), 0o600))
	for path, ours := range map[string][]string{path: ours, damagedPath: oursDamaged} {
		statuses := testenv.Run(t, "tshark", "-n", "-r", path, "-T", "fields", "-e", "dccp.checksum.status")
		theirs := strings.Fields(statuses)
		if !slices.Equal(ours, theirs) {
			t.Errorf("%s: good checksums are %.200v, and to tshark %.200v", filepath.Base(path),
				strings.Join(ours, ""), strings.Join(theirs, ""))
		}
		t.Logf("%s: %d of %d are good", filepath.Base(path), strings.Count(strings.Join(ours, ""), "1"), len(ours))
	}
}

func checkPacket(c captured, tshark string) error {
	var p wire.Packet
	if err := p.Parse(c.dccp); err != nil {
		return err
	}
	if got := describe(&p); got != tshark {
		return fmt.Errorf("read as\n%q, and by tshark as\n%q", got, tshark)
	}
	encoded, want := p.Append(nil), bytes.Clone(c.dccp)
	want[6], want[7] = 0, 0
	if !bytes.Equal(encoded, want) {
		return fmt.Errorf("encoded as\n%x, want\n%x", encoded, want)
	}
	var file bytes.Buffer
	w, err := pcap.NewWriter(&file)
	if err == nil {
		err = w.Write(time.Now(), c.src, c.dst, 0, encoded)
	}
	if err == nil && !bytes.HasSuffix(file.Bytes(), c.dccp) {
		err = fmt.Errorf("recorded as\n%x, which should end in\n%x", file.Bytes(), c.dccp)
	}
	return err
}
