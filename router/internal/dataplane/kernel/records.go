package kernel

import (
	"encoding/binary"
	"net/netip"

	"github.com/phloem-router/phloem/mcast/fib"
)

// A record is a key or a value that holds addresses, whose size depends on the family. Each
// function that makes one is named after its struct in bpf/maps.h.
type record string

// MarshalBinary is for the library.
func (r record) MarshalBinary() ([]byte, error) { return []byte(r), nil }

// records is a batch of them, which are of one size.
type records []record

// MarshalBinary is for the library.
func (all records) MarshalBinary() ([]byte, error) {
	var b []byte
	for _, r := range all {
		b = append(b, r...)
	}
	return b, nil
}

// UnmarshalBinary is for the library.
func (all records) UnmarshalBinary(b []byte) error {
	size := len(b) / len(all)
	for i := range all {
		all[i] = record(b[i*size:][:size])
	}
	return nil
}

const wordLen, wordBits = 4, 32

func word(n int) record {
	return record(binary.NativeEndian.AppendUint32(make([]byte, 0, wordLen), uint32(n)))
}

func address(a netip.Addr) record { return record(a.AsSlice()) }

// unspecified returns the zeros of an address's family.
func unspecified(like netip.Addr) netip.Addr {
	return netip.PrefixFrom(like, 0).Masked().Addr()
}

// A reader takes a record apart.
type reader struct {
	rest       []byte
	addressLen int
}

// read is for a record with so many addresses, and so many bytes besides.
func read(r []byte, addresses, others int) *reader {
	return &reader{r, (len(r) - others) / addresses}
}

func (r *reader) bytes(n int) (b []byte) {
	b, r.rest = r.rest[:n], r.rest[n:]
	return b
}

func (r *reader) word() int { return int(binary.NativeEndian.Uint32(r.bytes(wordLen))) }

func (r *reader) address() netip.Addr {
	a, _ := netip.AddrFromSlice(r.bytes(r.addressLen))
	return a
}

func entryKey(key fib.Key) record { return record(appendEntryKey(nil, &key)) }

func appendEntryKey(b []byte, key *fib.Key) []byte {
	group, source, bits := key.Group.Masked().Addr(), key.Source, key.Group.Bits()
	if source.IsValid() {
		bits = 2 * group.BitLen()
	}
	b = binary.NativeEndian.AppendUint32(b, uint32(bits))
	for _, a := range [...][16]byte{group.As16(), source.As16()} {
		b = append(b, a[len(a)-group.BitLen()/8:]...)
	}
	return b
}

// entryKeys is a batch that makes no record for each.
type entryKeys []*fib.Key

// MarshalBinary is for the library.
func (all entryKeys) MarshalBinary() ([]byte, error) {
	b := make([]byte, 0, len(all)*(wordLen+all[0].Group.Addr().BitLen()/4))
	for _, key := range all {
		b = appendEntryKey(b, key)
	}
	return b, nil
}

func networkKey(index int, network netip.Prefix) record {
	return word(wordBits+network.Bits()) + word(index) + address(network.Addr())
}

func subnetKey(network netip.Prefix) record { return word(network.Bits()) + address(network.Addr()) }

func decapKey(p fib.Pass) record {
	return word(wordBits+4*p.Group.BitLen()) + word(p.Interface) + address(p.From) + address(p.To) + address(p.Source) + address(p.Group)
}
