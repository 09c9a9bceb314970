package dataplane

import (
	"encoding/binary"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/internal/mmsg"
	"github.com/phloem-router/phloem/internal/sockopt"
	"github.com/phloem-router/phloem/router/internal/congestion"
	"github.com/phloem-router/phloem/router/internal/dataplane/datagram"
)

// A sender is a packet socket unknown to the runtime's poller, which each packet
// sent would otherwise wake.
type sender struct {
	byLink *congestion.Sockets[int32]
	batch  *mmsg.Batch
	count  int
	frames []byte // those of the batch, one after another
	// packets has the IP packet of each frame, and refused is told of those that a link does not take.
	packets [batchSize][]byte
	refused func(packet []byte, index int)
}

func openSendingSocket(prepare func(fd int) error) (int, error) {
	fd, err := openPacketSocket()
	if err != nil {
		return 0, err
	}
	if err := errors.Join(sockopt.GrowSending(fd, socketBuffer), prepare(fd)); err != nil {
		return 0, fmt.Errorf("setting up the packet socket: %w", errors.Join(err, unix.Close(fd)))
	}
	return fd, nil
}

// openSender takes what keeps a socket's packets from being taken for those of a program on the router.
func openSender(prepare func(fd int) error) (*sender, error) {
	byLink, err := congestion.Open[int32](func() (int, error) { return openSendingSocket(prepare) })
	if err != nil {
		return nil, err
	}
	return &sender{byLink: byLink, batch: mmsg.New(batchSize), frames: make([]byte, 0, maxFrame)}, nil
}

// hasRoom is always true of an empty batch.
func (s *sender) hasRoom(packet []byte) bool {
	return s.count < batchSize && len(s.frames)+ethernetLen+len(packet) <= cap(s.frames)
}

func (s *sender) add(to output, packet []byte) {
	start, protocol := len(s.frames), frameType(ipheader.Is6(packet))
	if to.mac != nil {
		if to.receiver == [6]byte{} {
			to.receiver = datagram.GroupMAC(packet)
		}
		s.frames = append(append(s.frames, to.receiver[:]...), to.mac[:]...)
		s.frames = binary.BigEndian.AppendUint16(s.frames, protocol)
	}
	s.frames = append(s.frames, packet...)
	s.packets[s.count] = s.frames[len(s.frames)-len(packet):]
	s.batch.Set(s.count, s.frames[start:])
	s.batch.Links[s.count].Ifindex, s.batch.Links[s.count].Protocol = int32(to.index), mmsg.Protocol(protocol)
	s.count++
}

// flush returns the number of frames that were refused. It does not wait, so that a
// congested link holds up no other.
func (s *sender) flush() (failed int) {
	for next := 0; next < s.count; {
		fd, end := s.socketOf(next), next+1
		for end < s.count && s.socketOf(end) == fd {
			end++
		}
		n, errno := s.batch.Send(fd, next, end)
		if next += n; n == 0 && !s.byLink.Separate(s.batch.Links[next].Ifindex, errno) {
			s.refused(s.packets[next], int(s.batch.Links[next].Ifindex))
			next, failed = next+1, failed+1
		}
	}
	s.count, s.frames = 0, s.frames[:0]
	return failed
}

func (s *sender) socketOf(place int) int { return s.byLink.Of(s.batch.Links[place].Ifindex) }
