package packet

import (
	"encoding/binary"
	"fmt"
	"math"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A reader keeps its first error, and has nothing left to read after it.
type reader struct {
	rest []byte
	err  error
}

func (r *reader) require(holds bool, complaint string) {
	if !holds && r.err == nil {
		r.rest, r.err = nil, fmt.Errorf("%w: %s", wire.ErrMalformed, complaint)
	}
}

// number reads an unsigned integer of some bytes.
func (r *reader) number(size int) (n uint64) {
	if len(r.rest) < size {
		if r.rest = nil; r.err == nil {
			r.err = wire.ErrTruncated
		}
		return 0
	}
	for _, b := range r.rest[:size] {
		n = n<<8 | uint64(b)
	}
	r.rest = r.rest[size:]
	return n
}

func (r *reader) flag() bool {
	n := r.number(1)
	r.require(n <= 1, "a flag is neither 0 nor 1")
	return n == 1
}

func (r *reader) seconds() time.Duration { return time.Duration(r.number(2)) * time.Second }

func (r *reader) addr() netip.Addr {
	var b [4]byte
	binary.BigEndian.PutUint32(b[:], uint32(r.number(4)))
	return netip.AddrFrom4(b)
}

func (r *reader) unicast() netip.Addr {
	addr := r.addr()
	r.require(family.IPv4.IsUnicast(addr), "an address is not unicast")
	return addr
}

func (r *reader) prefix() netip.Prefix {
	p := netip.PrefixFrom(r.addr(), int(r.number(1)))
	r.require(p.IsValid() && p == p.Masked(), "a prefix is too long, or has bits beyond its length")
	return p
}

// set reads addresses that must be in rising order.
func (r *reader) set(limit int) []netip.Addr {
	addrs := list(r, limit, (*reader).unicast)
	for i := 1; i < len(addrs); i++ {
		r.require(addrs[i-1].Less(addrs[i]), "a set of addresses is out of order")
	}
	return addrs
}

func list[T any](r *reader, limit int, read func(*reader) T) (all []T) {
	count := int(r.number(1))
	r.require(count <= limit, "a list is too long")
	for i := 0; i < count && r.err == nil; i++ {
		all = append(all, read(r))
	}
	return all
}

func appendList[T any](b []byte, all []T, write func([]byte, T) []byte) []byte {
	b = append(b, byte(len(all)))
	for _, each := range all {
		b = write(b, each)
	}
	return b
}

func appendFlag(b []byte, on bool) []byte {
	if on {
		return append(b, 1)
	}
	return append(b, 0)
}

func appendSeconds(b []byte, d time.Duration) []byte {
	return binary.BigEndian.AppendUint16(b, uint16(min(max(d/time.Second, 0), math.MaxUint16)))
}

func appendAddr(b []byte, addr netip.Addr) []byte {
	four := addr.As4()
	return append(b, four[:]...)
}

func appendPrefix(b []byte, p netip.Prefix) []byte {
	return append(appendAddr(b, p.Addr()), byte(p.Bits()))
}
