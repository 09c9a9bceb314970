package sockets

import (
	"net/netip"
	"testing"

	"golang.org/x/sys/unix"
)

// FuzzNote expects the tap to know a Hello by the key that the raw socket gives it.
func FuzzNote(f *testing.F) {
	f.Add(pim(neighbor, 7, nil, hello))
	f.Add(pim(neighbor, 7, []byte{0x94, 4, 0, 0}, hello))
	f.Add(pim(neighbor, 7, nil, hello[:2]))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		s := senders{recent: map[helloKey]seenHello{}}
		link := unix.SockaddrLinklayer{Ifindex: 2, Hatype: unix.ARPHRD_ETHER, Addr: [8]byte{2, 0, 0, 0, 0, 1}}
		s.note(&link, datagram[:min(len(datagram), seenLen)])
		header, message, ok := parseDatagram(datagram)
		if !ok || len(message) < pimHeaderLen {
			return
		}
		source := netip.AddrFrom4([4]byte(header.Src.To4()))
		if seen := s.take(helloKey{2, source, header.ID, [pimHeaderLen]byte(message)}); seen != (seenHello{nthMAC(1), 1}) {
			t.Errorf("the seenHello is %+v", seen)
		}
	})
}
