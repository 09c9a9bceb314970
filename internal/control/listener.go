package control

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"github.com/phloem-router/phloem/internal/ratelog"
)

// checkInterval is how often a listener looks for its file.
const checkInterval = 500 * time.Millisecond

// A listener makes its file again if something deletes that. Only one goroutine may accept.
type listener struct {
	socket string
	log    *ratelog.Logger

	mu      sync.Mutex
	current *net.UnixListener
	closed  bool
}

// Listen claims the control socket.
func Listen(socket string, log *slog.Logger) (net.Listener, error) {
	first, err := claim(socket)
	if err != nil {
		return nil, err
	}
	began := time.Now()
	return &listener{socket: socket, current: first, log: ratelog.New(log, func() time.Duration { return time.Since(began) })}, nil
}

func (l *listener) Accept() (net.Conn, error) {
	for {
		_ = l.current.SetDeadline(time.Now().Add(checkInterval)) // if it is closed, Accept says so
		switch conn, err := l.current.Accept(); {
		case errors.Is(err, os.ErrDeadlineExceeded):
			l.restore()
		case errors.Is(err, syscall.EMFILE), errors.Is(err, syscall.ENFILE):
			l.log.Warn("out of file descriptors, so commands get no answer; raise the limit (ulimit -n, LimitNOFILE)", "error", err)
			time.Sleep(checkInterval)
		default:
			return conn, err
		}
	}
}

func (l *listener) restore() {
	if _, err := os.Lstat(l.socket); !errors.Is(err, fs.ErrNotExist) {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return
	}
	next, err := claim(l.socket)
	if err != nil {
		l.log.Warn("the control socket was deleted, and cannot be made again", "socket", l.socket, "error", err)
		return
	}
	l.log.Warn("the control socket was deleted, and has been made again", "socket", l.socket)
	l.current.SetUnlinkOnClose(false)
	_ = l.current.Close() // nothing can reach it
	l.current = next
}

func (l *listener) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
	return l.current.Close()
}

func (l *listener) Addr() net.Addr { return &net.UnixAddr{Name: l.socket, Net: "unix"} }

// maxPath is what fits a Unix socket's address.
const maxPath = len(syscall.RawSockaddrUnix{}.Path) - 1

// claim takes over a socket that a dead router left behind, and refuses
// one that is alive or is some other kind of file.
func claim(socket string) (*net.UnixListener, error) {
	if len(socket) > maxPath {
		return nil, fmt.Errorf("the socket path %q is longer than the %d bytes that Linux allows", socket, maxPath)
	}
	if socket == "" || socket[0] == '@' {
		// An abstract socket has no permissions, so anyone could open it.
		return nil, fmt.Errorf("the socket path %q does not name a file", socket)
	}
	if err := os.MkdirAll(filepath.Dir(socket), 0o755); err != nil {
		return nil, fmt.Errorf("%w; run as root, or choose another place with --socket", err)
	}
	if err := removeStale(socket); err != nil {
		return nil, err
	}
	// The file takes its mode from the socket, so it is never open to others.
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		var chmod error
		err := raw.Control(func(fd uintptr) { chmod = syscall.Fchmod(int(fd), 0o600) })
		return errors.Join(err, chmod)
	}}
	l, err := config.Listen(context.Background(), "unix", socket)
	if err != nil {
		return nil, err
	}
	return l.(*net.UnixListener), nil
}

func removeStale(socket string) error {
	info, err := os.Lstat(socket)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case info.Mode().Type() != fs.ModeSocket:
		return fmt.Errorf("%s exists and is not a socket; choose another place with --socket", socket)
	}
	if err := CheckFree(socket); err != nil {
		return err
	}
	return os.Remove(socket)
}

// CheckFree returns an error if a router listens on the socket, or may.
func CheckFree(socket string) error {
	switch conn, err := net.Dial("unix", socket); {
	case err == nil:
		_ = conn.Close()
		return fmt.Errorf("a router already listens on %s; stop it, or choose another place with --socket", socket)
	case errors.Is(err, syscall.ECONNREFUSED), errors.Is(err, fs.ErrNotExist):
		return nil
	default:
		return explain(socket, err)
	}
}
