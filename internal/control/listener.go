package control

import (
	"errors"
	"io/fs"
	"log/slog"
	"net"
	"os"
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
