// Package traffic sends numbered multicast packets over ordinary UDP sockets,
// and counts what arrives: loss, duplicates, order and delay.
//
// [NewSender] and [NewReceiver] open their socket on the calling thread, so one
// that is made inside a network namespace stays there, whichever goroutine uses
// it afterwards.
//
// A datagram of version 1 is laid out as follows, with numbers in network order:
//
//	offset  size
//	     0     4  "PHLM"
//	     4     1  version
//	     5     1  length of the name
//	     6     2  zero when sent, ignored when received
//	     8     8  stream ID, random for each sender
//	    16     8  sequence number, from 1
//	    24     8  packets in the stream, or 0 if unknown
//	    32     8  send time in nanoseconds since 1970
//	    40     8  nanoseconds planned between packets
//	    48        the sender's name in UTF-8, then padding that is ignored
package traffic

import (
	"encoding/binary"
	"time"
)

// Sizes in bytes.
const (
	// HeaderSize plus the length of the sender's name is the smallest payload.
	HeaderSize = 48
	// MaxSize is the largest payload of a UDP datagram over IPv4.
	MaxSize = 65507
	// MaxName is the longest name of a sender. Any Linux host name fits.
	MaxName = 64
)

const (
	magic   = "PHLM"
	version = 1
)

type payload struct {
	stream   uint64
	sequence uint64
	total    uint64
	sent     time.Time
	interval time.Duration
	name     []byte
}

// put writes the payload at the start of b, which must be large enough.
func (p *payload) put(b []byte) {
	copy(b, magic)
	b[4], b[5], b[6], b[7] = version, byte(len(p.name)), 0, 0
	binary.BigEndian.PutUint64(b[8:], p.stream)
	binary.BigEndian.PutUint64(b[16:], p.sequence)
	binary.BigEndian.PutUint64(b[24:], p.total)
	binary.BigEndian.PutUint64(b[32:], uint64(p.sent.UnixNano()))
	binary.BigEndian.PutUint64(b[40:], uint64(p.interval))
	copy(b[HeaderSize:], p.name)
}

// parsePayload returns false for a datagram that no Sender of this version
// makes. The name refers to b.
func parsePayload(b []byte) (payload, bool) {
	if len(b) < HeaderSize || string(b[:4]) != magic || b[4] != version {
		return payload{}, false
	}
	end := HeaderSize + int(b[5])
	if b[5] > MaxName || end > len(b) {
		return payload{}, false
	}
	p := payload{
		stream:   binary.BigEndian.Uint64(b[8:]),
		sequence: binary.BigEndian.Uint64(b[16:]),
		total:    binary.BigEndian.Uint64(b[24:]),
		sent:     time.Unix(0, int64(binary.BigEndian.Uint64(b[32:]))),
		interval: time.Duration(binary.BigEndian.Uint64(b[40:])),
		name:     b[HeaderSize:end],
	}
	return p, p.sequence > 0 && (p.total == 0 || p.sequence <= p.total)
}
