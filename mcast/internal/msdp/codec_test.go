package msdp

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv/tshark"
)

var ip = netip.MustParseAddr

// decodeAll gives a stream to a decoder in parts of one size.
func decodeAll(stream []byte, size int) (all []tlv, err error) {
	var d decoder
	for part := range slices.Chunk(stream, size) {
		for d.write(part); ; {
			t, err := d.next()
			if err != nil {
				return all, err
			} else if t == nil {
				break
			}
			all = append(all, t)
		}
	}
	return all, nil
}

func fromHex(t testing.TB, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.NewReplacer(" ", "", ":", "").Replace(text))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

var twoEntries = sourceActive{rp: ip("10.255.0.1"), entries: []channel{{ip("10.1.0.9"), ip("238.1.1.1")}, {ip("10.1.0.8"), ip("238.1.1.2")}}}

func TestMSDPMessagesHaveTheirSpecifiedBytes(t *testing.T) {
	want := fromHex(t, "04 0003  01 0020 02 0aff0001  00000020 ee010101 0a010009  00000020 ee010102 0a010008")
	if got := twoEntries.appendTo(keepAlive()); !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
}

func TestAFormatErrorIsToldFromAnUnknownTLV(t *testing.T) {
	for text, isError := range map[string]bool{
		"04 0000": true, "63 0002": true, "04 0004 00": true, "01 0007 00 0aff00": true, "01 0013 01 0aff0001 00000020 ee010101 0a0100": true,
		"63 0003": false, "02 0008 00 ee010101": false, "01 0008 00 0aff0001": false, "f0 0006 00 0100": false,
	} {
		all, err := decodeAll(fromHex(t, text), 1)
		if err == nil && all[0][0] == typeSourceActive {
			_, err = parseSourceActive(all[0])
		}
		if (err != nil) != isError {
			t.Errorf("%s: the error is %v", text, err)
		}
	}
}

func TestDataTooLongForOneTLVGoesInPieces(t *testing.T) {
	for size, tlvs := range map[int]int{1500: 1, maxTLV - 20: 1, maxTLV - 19: 2, 9500: 2, maxData: 8} {
		sa := sourceActive{twoEntries.rp, twoEntries.entries[:1], bytes.Repeat([]byte{1, 2, 3, 4, 5, 6, 7}, size)[:size]}
		stream, sent := sa.appendTo(nil), 0
		for rest := stream; len(rest) > 0; sent++ {
			var first tlv
			if first, rest, _ = cut(rest); first == nil || len(first) > maxTLV {
				t.Fatalf("%d bytes: a TLV has %d", size, len(first))
			}
		}
		all, err := decodeAll(stream, 1000)
		if err != nil || len(all) != 1 || sent != tlvs {
			t.Fatalf("%d bytes went in %d TLVs, and came as %d: %v", size, sent, len(all), err)
		}
		if got, err := parseSourceActive(all[0]); err != nil || !reflect.DeepEqual(got, sa) {
			t.Errorf("%d bytes came as %d: %v", size, len(got.data), err)
		}
	}
}

var dissected = []string{"msdp.type", "msdp.length", "msdp.sa.entry_count", "msdp.sa.rp_addr", "msdp.sa.group_addr", "msdp.sa.src_addr"}

// sameAsTshark compares what the two make of a TCP segment.
func sameAsTshark(t *testing.T, theirs tshark.Fields, payload []byte) {
	t.Helper()
	all, err := decodeAll(payload, len(payload))
	ours := tshark.Fields{}
	add := func(name string, value any) { ours[name] = append(ours[name], fmt.Sprint(value)) }
	for _, one := range all {
		add("msdp.type", one[0])
		if add("msdp.length", len(one)); one[0] == typeSourceActive {
			sa, _ := parseSourceActive(one)
			add("msdp.sa.entry_count", len(sa.entries))
			add("msdp.sa.rp_addr", sa.rp)
			for _, c := range sa.entries {
				add("msdp.sa.group_addr", c.group)
				add("msdp.sa.src_addr", c.source)
			}
		}
	}
	for _, name := range dissected {
		if err != nil || !slices.Equal(ours[name], theirs[name]) {
			t.Errorf("%x: %s is %v, and in tshark %v (%v)", payload, name, ours[name], theirs[name], err)
		}
	}
}

func TestFRRsMSDPReadsAsInTshark(t *testing.T) {
	t.Parallel()
	dir := os.Getenv("PHLOEM_CAPTURES")
	if dir == "" {
		t.Skip("set PHLOEM_CAPTURES to a folder of pcap files")
	}
	kinds := map[byte]int{}
	for _, packet := range tshark.Read(t, filepath.Join(dir, "frr10", "msdp.pcap"), append(dissected, "tcp.payload")...) {
		if len(packet["msdp.type"]) == 0 {
			continue
		}
		payload := fromHex(t, packet["tcp.payload"][0])
		sameAsTshark(t, packet, payload)
		again := keepAlive()
		if kinds[payload[0]]++; payload[0] == typeSourceActive {
			sa, _ := parseSourceActive(payload)
			again = sa.appendTo(nil)
		}
		if !bytes.Equal(again, payload) {
			t.Errorf("FRR wrote %x, and Phloem writes %x", payload, again)
		}
	}
	if kinds[typeKeepAlive] == 0 || kinds[typeSourceActive] == 0 {
		t.Errorf("the capture has these types: %v", kinds)
	}
}

func TestTsharkReadsOurMSDP(t *testing.T) {
	t.Parallel()
	withData := twoEntries
	withData.data = tshark.Datagram(t, 17, ip("10.1.0.8"), ip("238.1.1.2"), fromHex(t, "c350 c351 0009 0000 78"))
	payloads := [][]byte{keepAlive(), twoEntries.appendTo(nil), withData.appendTo(nil)}
	var packets [][]byte
	for i, payload := range payloads {
		tcp := fromHex(t, fmt.Sprintf("c00%d 027f 00000001 00000001 5018 ffff 0000 0000", i))
		packets = append(packets, tshark.Datagram(t, 6, ip("10.0.0.1"), ip("10.0.0.2"), append(tcp, payload...)))
	}
	read := tshark.Read(t, tshark.Write(t, packets), append(dissected, "udp.dstport", "_ws.malformed")...)
	for i, packet := range read {
		if sameAsTshark(t, packet, payloads[i]); packet["_ws.malformed"] != nil {
			t.Errorf("tshark finds %x malformed", payloads[i])
		}
	}
	if got := read[2]["udp.dstport"]; !slices.Equal(got, []string{"50001"}) {
		t.Errorf("the encapsulated packet is for the port %v", got)
	}
}

func FuzzMSDPDecoder(f *testing.F) {
	f.Add(twoEntries.appendTo(keepAlive()), uint8(5))
	f.Add(fromHex(f, "f0 0008 01 01000800 f0 0008 00 0aff0001"), uint8(0))
	f.Add(fromHex(f, "01 0028 01 0aff0001 00000020 ee010101 0a010009 45000014 00000000 1011 0000 0a010009 ee010101"), uint8(200))
	f.Fuzz(func(t *testing.T, stream []byte, size uint8) {
		whole, wholeErr := decodeAll(stream, len(stream)+1)
		parts, partsErr := decodeAll(stream, int(size)+1)
		if !reflect.DeepEqual(whole, parts) || (wholeErr == nil) != (partsErr == nil) {
			t.Fatalf("whole it is %x, %v, and in parts %x, %v", whole, wholeErr, parts, partsErr)
		}
		for _, one := range whole {
			if one[0] != typeSourceActive {
				continue
			}
			sa, err := parseSourceActive(one)
			if sa.packet(); err != nil || slices.ContainsFunc(sa.entries, func(c channel) bool { return !c.source.IsValid() }) {
				continue
			}
			again, _ := decodeAll(sa.appendTo(nil), 1<<16)
			if got, err := parseSourceActive(again[0]); err != nil || !reflect.DeepEqual(got, sa) {
				t.Fatalf("%+v came back as %+v, %v", sa, got, err)
			}
		}
	})
}
