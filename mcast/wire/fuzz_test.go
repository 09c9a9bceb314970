package wire_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/phloem-router/phloem/mcast/wire"
)

func FuzzParsePIM(f *testing.F) { fuzzIPv4(f, pim) }

func FuzzParseIGMP(f *testing.F) { fuzzIPv4(f, igmp) }

func FuzzParsePIM6(f *testing.F) { fuzzIPv6(f, pim) }

func FuzzParseMLD(f *testing.F) { fuzzIPv6(f, mld) }

func fuzzIPv4(f *testing.F, protocol uint8) {
	for _, s := range samples() {
		if protocolOf(s.message) == protocol {
			f.Add(packet(f, s.bytes))
		}
	}
	fuzzParser(f, repairChecksum, func(b []byte) (wire.Message, error) { return parse(protocol, b) }, wire.Message.Marshal)
}

func fuzzIPv6(f *testing.F, protocol uint8) {
	marshal := func(m wire.Message) []byte { return wire.Marshal6(m, from6, to6) }
	for _, m := range append(samples6(), wire.NullRegister(from6, to6)) {
		if protocol6(m) == protocol {
			f.Add(marshal(m))
		}
	}
	fuzzParser(f, func(b []byte) { repairChecksum6(protocol, b) }, func(b []byte) (wire.Message, error) { return parse6(protocol, b, from6, to6) }, marshal)
}

// fuzzParser checks that any input gives either a documented error or a
// message that survives a round trip. It repairs the checksum, which would
// otherwise shield the rest of the parser.
func fuzzParser(f *testing.F, repair func([]byte), parse func([]byte) (wire.Message, error), marshal func(wire.Message) []byte) {
	f.Fuzz(func(t *testing.T, input []byte) {
		b := slices.Clone(input)
		repair(b)
		m, err := parse(b)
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
		sent := marshal(m)
		again, err := parse(sent)
		if err != nil || !bytes.Equal(marshal(again), sent) {
			t.Fatalf("%+v came back as %+v, error %v", m, again, err)
		}
	})
}
