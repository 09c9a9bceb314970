package bgp

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"time"
)

// GoBGP cannot be made to listen again. So if something deletes its socket, another
// takes that one's place and passes connections on to the deleted file.

const checkInterval = 500 * time.Millisecond

func (s *socket) keep(log *slog.Logger) {
	defer func() { _ = s.bound.Close() }() // which was opened for neither reading nor writing
	for failing := false; ; {
		select {
		case <-s.ended:
			return
		case <-time.After(checkInterval):
		}
		path, err := s.restore()
		if err != nil && !failing {
			log.Warn("the gobgp socket was deleted, and cannot be made again", "socket", path, "error", err)
		} else if err == nil && path != "" {
			log.Warn("the gobgp socket was deleted, and has been made again", "socket", path)
		}
		failing = err != nil
	}
}

func (s *socket) hasEnded() bool {
	select {
	case <-s.ended:
		return true
	default:
		return false
	}
}

func (s *socket) end() {
	if !s.hasEnded() {
		close(s.ended)
	}
}

// restore returns the path if its file was missing.
func (s *socket) restore() (string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, err := os.Lstat(s.path); !errors.Is(err, fs.ErrNotExist) || s.hasEnded() {
		return "", nil
	}
	folder, err := prepare(s.path)
	if err != nil {
		return s.path, err
	}
	defer func() { _ = os.RemoveAll(folder) }()
	hidden := filepath.Join(folder, "s")
	listener, err := net.Listen("unix", hidden)
	if err != nil {
		return s.path, err
	}
	go s.passOn(listener)
	file, err := publish(hidden, s.path, nil)
	if err != nil {
		return s.path, errors.Join(err, listener.Close())
	}
	if s.substitute != nil {
		_ = s.substitute.Close() // nothing can reach it
	}
	s.substitute, s.file = listener, file
	return s.path, nil
}

func (s *socket) passOn(listener net.Listener) {
	pump := func(to, from net.Conn) {
		_, _ = io.Copy(to, from) // either end tells its own user what went wrong
		_ = to.Close()
	}
	for {
		client, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			time.Sleep(acceptPause)
			continue
		}
		server, err := net.Dial("unix", fmt.Sprint("/proc/self/fd/", s.bound.Fd()))
		if err != nil {
			_ = client.Close()
			continue
		}
		go pump(server, client)
		go pump(client, server)
	}
}
