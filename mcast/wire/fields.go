package wire

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"time"
)

// A reader takes fields from the front of a message. After its first error it
// is empty and yields zeros, so a parser checks once, at the end.
type reader struct {
	rest []byte
	err  error
}

func (r *reader) fail(kind error, format string, args ...any) {
	if r.err == nil {
		r.err = fmt.Errorf("%w: %s", kind, fmt.Sprintf(format, args...))
	}
	r.rest = nil
}

// take returns the next n bytes, or nil if there are fewer.
func (r *reader) take(n int) []byte {
	if len(r.rest) < n {
		r.fail(ErrTruncated, "%d bytes left for a field of %d", len(r.rest), n)
		return nil
	}
	b := r.rest[:n]
	r.rest = r.rest[n:]
	return b
}

// holds reports whether n items of at least size bytes can follow. A count
// from the wire passes through here before it sizes an allocation or a loop.
func (r *reader) holds(n, size int, items string) bool {
	if n*size > len(r.rest) {
		r.fail(ErrTruncated, "%d bytes left for %d %s", len(r.rest), n, items)
	}
	return r.err == nil
}

func (r *reader) uint8() uint8 {
	if b := r.take(1); b != nil {
		return b[0]
	}
	return 0
}

func (r *reader) uint16() uint16 {
	if b := r.take(2); b != nil {
		return binary.BigEndian.Uint16(b)
	}
	return 0
}

func (r *reader) uint32() uint32 {
	if b := r.take(4); b != nil {
		return binary.BigEndian.Uint32(b)
	}
	return 0
}

// addr reads a bare address of 4 or 16 bytes.
func (r *reader) addr(size int) netip.Addr {
	a, _ := netip.AddrFromSlice(r.take(size))
	return a
}

// result is what a parser returns once it has read m.
func (r *reader) result(m Message) (Message, error) {
	if r.err != nil {
		return nil, r.err
	}
	return m, nil
}

// unitsDown counts the whole units in d, from 0 to limit.
func unitsDown(d, unit time.Duration, limit uint16) uint16 {
	return uint16(min(max(d/unit, 0), time.Duration(limit)))
}

// unitsUp is like unitsDown but rounds up.
func unitsUp(d, unit time.Duration, limit uint16) uint16 {
	n := unitsDown(d, unit, limit)
	if n < limit && time.Duration(n)*unit < d {
		n++
	}
	return n
}

// atMost cuts a list to what its count field can say.
func atMost[T any](list []T, limit int) []T { return list[:min(len(list), limit)] }

// flag returns the mask if on is true, and otherwise zero.
func flag[T uint8 | uint16 | uint32](on bool, mask T) T {
	if on {
		return mask
	}
	return 0
}
