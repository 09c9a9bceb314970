// Package congestion keeps a congested path from using up the send buffer that
// other paths need.
//
// Linux charges a packet to its socket until it has left the link's queue. So paths
// share one socket only until that is full, and each that then finds it so gets its own.
package congestion

import (
	"errors"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
)

// maxSockets bounds the descriptors that congestion can take.
const maxSockets = 256

// Sockets holds the shared one, and those of single paths, such as links or destinations.
type Sockets[Path comparable] struct {
	open   func() (int, error)
	shared int
	own    map[Path]int
}

// Open takes a function that opens one socket.
func Open[Path comparable](open func() (int, error)) (*Sockets[Path], error) {
	shared, err := open()
	if err != nil {
		return nil, err
	}
	return &Sockets[Path]{open: open, shared: shared, own: map[Path]int{}}, nil
}

// Of returns a path's own socket, or else the shared one.
func (s *Sockets[Path]) Of(path Path) int {
	if fd, ok := s.own[path]; ok {
		return fd
	}
	return s.shared
}

// Separate is told how a send failed. It reports whether the path now has a
// socket of its own, on which to try again.
func (s *Sockets[Path]) Separate(path Path, failure error) bool {
	if _, has := s.own[path]; has || !errors.Is(failure, unix.EAGAIN) && !errors.Is(failure, unix.ENOBUFS) {
		return false
	}
	if len(s.own) < maxSockets {
		fd, err := s.open()
		if err == nil {
			s.own[path] = fd
		}
		return err == nil
	}
	// One look at a random socket bounds the work for each packet.
	for other, fd := range s.own {
		if queued, err := unix.IoctlGetInt(fd, unix.SIOCOUTQ); err != nil || queued > 0 {
			break
		}
		delete(s.own, other)
		s.own[path] = fd
		return true
	}
	return false
}

// Close closes the sockets side by side, as a packet socket takes milliseconds.
func (s *Sockets[Path]) Close() error {
	var closing errgroup.Group
	for _, fd := range s.own {
		closing.Go(func() error { return unix.Close(fd) })
	}
	clear(s.own)
	return errors.Join(unix.Close(s.shared), closing.Wait())
}
