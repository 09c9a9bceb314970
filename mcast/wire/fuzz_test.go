package wire_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/phloem-router/phloem/mcast/wire"
)

func FuzzParsePIM(f *testing.F) { fuzzParser(f, wire.ProtocolPIM) }

func FuzzParseIGMP(f *testing.F) { fuzzParser(f, wire.ProtocolIGMP) }

// fuzzParser checks that any input gives either a documented error or a
// message that survives a round trip. It repairs the checksum, which would
// otherwise shield the rest of the parser.
func fuzzParser(f *testing.F, protocol uint8) {
	for _, s := range samples() {
		if protocolOf(s.message) == protocol {
			f.Add(packet(f, s.bytes))
		}
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		b := slices.Clone(input)
		repairChecksum(b)
		m, err := parse(protocol, b)
		if err != nil {
			kinds := []error{wire.ErrTruncated, wire.ErrMalformed, wire.ErrUnsupported}
			if len(b) > 0 && b[0] == 0x21 { // a Null-Register has a second checksum
				kinds = append(kinds, wire.ErrChecksum)
			}
			if m != nil || !slices.ContainsFunc(kinds, func(kind error) bool { return errors.Is(err, kind) }) {
				t.Fatalf("got %+v and error %v", m, err)
			}
			return
		}
		sent := m.Marshal()
		again, err := parse(protocol, sent)
		if err != nil || !bytes.Equal(again.Marshal(), sent) {
			t.Fatalf("%+v came back as %+v, error %v", m, again, err)
		}
	})
}
