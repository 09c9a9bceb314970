package ipheader

import (
	"encoding/binary"

	"github.com/phloem-router/phloem/internal/onesum"
)

const checksum4 = 10

// TOS is the type of service, or the traffic class.
func TOS(p []byte) uint8 {
	if Is6(p) {
		return p[0]<<4 | p[1]>>4
	}
	return p[1]
}

// SetTOS keeps the checksum right. It needs the whole of an IPv4 packet's options.
func SetTOS(p []byte, tos uint8) {
	if Is6(p) {
		p[0], p[1] = p[0]&0xf0|tos>>4, tos<<4|p[1]&0x0f
		return
	}
	p[1], p[checksum4], p[checksum4+1] = tos, 0, 0
	binary.BigEndian.PutUint16(p[checksum4:], ^onesum.Add(0, p[:PayloadOf(p).Start]))
}
