package dataplane

import (
	"encoding/binary"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/dataplane/datagram"
)

// An output is what a relay knows of a port.
type output struct {
	index, mtu int
	mac        *[6]byte
}

func (r *relay) Send(packet []byte, out []int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !datagram.Whole(packet) {
		r.tally.add(dropEvent(fib.Malformed), 1)
	} else if r.aim(out) && r.leased(1) {
		r.replicate(datagram.Trim(packet))
	}
}

// aim chooses the ports for replicate, and reports whether there are any.
func (r *relay) aim(indexes []int) bool {
	r.outputs = r.outputs[:0]
	for _, index := range indexes {
		if to, ok := r.ports[index]; ok {
			r.outputs = append(r.outputs, to)
		}
	}
	return len(r.outputs) > 0
}

func (r *relay) replicate(packet []byte) {
	for _, to := range r.outputs {
		r.tally.add(r.sendCopy(to, packet), 1)
	}
}

// sendCopy returns what became of the copy.
func (r *relay) sendCopy(to output, packet []byte) event {
	pieces := datagram.Fragments(packet, to.mtu)
	r.frames += pieces
	switch pieces {
	case 0:
		return tooBig
	case 1:
		if r.sender.send(to, packet) != nil {
			return sendFailed
		}
		return sent
	}
	for i := range pieces {
		if r.sender.send(to, datagram.Fragment(r.piece, packet, to.mtu, i)) != nil {
			return sendFailed
		}
	}
	return fragmented
}

// A sender is a packet socket unknown to the runtime's poller, which each packet
// sent would otherwise wake.
type sender struct {
	fd    int
	to    unix.SockaddrLinklayer
	frame []byte
}

func openSender() (*sender, error) {
	fd, err := openPacketSocket()
	if err != nil {
		return nil, err
	}
	if err := growBuffer(fd, unix.SO_SNDBUFFORCE, unix.SO_SNDBUF); err != nil {
		return nil, fmt.Errorf("setting up the packet socket: %w", errors.Join(err, unix.Close(fd)))
	}
	return &sender{fd: fd, to: unix.SockaddrLinklayer{Protocol: etherType(unix.ETH_P_IP)}, frame: make([]byte, maxFrame)}, nil
}

// send does not wait, so that a congested link holds up no other.
func (s *sender) send(to output, packet []byte) error {
	frame := s.frame[:0]
	if to.mac != nil {
		group := datagram.GroupMAC(packet)
		frame = append(append(frame, group[:]...), to.mac[:]...)
		frame = binary.BigEndian.AppendUint16(frame, unix.ETH_P_IP)
	}
	s.to.Ifindex = to.index
	return unix.Sendto(s.fd, append(frame, packet...), 0, &s.to)
}

func (s *sender) close() error { return unix.Close(s.fd) }
