package datagram

import (
	"encoding/binary"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/ipheader"
)

const (
	minMTU6           = 1280
	payloadLength6    = 4
	nextHeader6       = 6
	fragmentHeaderLen = 8
)

// Refragment undoes the reassembly of an IPv6 datagram, with pieces that fit any path (RFC 8200, section 4.5).
// It builds each in buf and lends it to use, or returns false if the packet is none that reassembly gives.
func Refragment(buf, p []byte, id uint32, use func([]byte)) bool {
	next, kept := nextHeader6, ipheader.Len6
	if p[next] == unix.IPPROTO_HOPOPTS && len(p) > kept+1 {
		next, kept = kept, kept+(int(p[kept+1])+1)*fragmentUnit
	}
	room := (minMTU6 - kept - fragmentHeaderLen) / fragmentUnit * fragmentUnit
	if payload := ipheader.PayloadOf(p); room <= 0 || kept >= len(p) || payload.IsFragment() || payload.ID != 0 || p[next] == unix.IPPROTO_ROUTING {
		return false
	}
	for offset := 0; kept+offset < len(p); offset += room {
		data, field := p[kept+offset:], offset
		if len(data) > room {
			data, field = data[:room], field|1
		}
		piece := append(append(buf[:0], p[:kept]...), p[next], 0)
		piece = binary.BigEndian.AppendUint16(piece, uint16(field))
		piece = append(binary.BigEndian.AppendUint32(piece, id), data...)
		piece[next] = unix.IPPROTO_FRAGMENT
		put(piece, payloadLength6, len(piece)-ipheader.Len6)
		use(piece)
	}
	return true
}
