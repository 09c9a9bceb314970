package bgp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/osrg/gobgp/v3/pkg/server"
	"golang.org/x/sys/unix"
	"google.golang.org/grpc"
)

const (
	// maxSocketPath leaves room in sockaddr_un for the terminating zero.
	maxSocketPath = 107
	listenTimeout = 10 * time.Second
)

// A socket is the file through which the gobgp client connects.
type socket struct {
	// bound keeps the file that GoBGP listens on within reach, even once it is deleted.
	bound *os.File

	mu   sync.Mutex
	path string
	file fs.FileInfo
	// substitute is nil unless the file has been made again.
	substitute net.Listener
}

// newServer returns a running GoBGP with a client socket at path, or with none
// if that is empty. Until ctx ends, the socket is made again if it is deleted.
//
// GoBGP binds the socket itself, with the process's umask. It is therefore
// given a name in a private folder, and the file is moved into place once only
// its owner may open it.
func newServer(ctx context.Context, path string, log *slog.Logger, intercept grpc.UnaryServerInterceptor) (*server.BgpServer, *socket, error) {
	logs := newLogger(log)
	if path == "" {
		s := server.NewBgpServer(server.LoggerOption(logs))
		go s.Serve()
		return s, nil, nil
	}
	folder, err := prepare(path)
	if err != nil {
		return nil, nil, fmt.Errorf("client socket %s: %w", path, err)
	}
	defer func() { _ = os.RemoveAll(folder) }()
	hidden := filepath.Join(folder, "s")
	s := server.NewBgpServer(server.LoggerOption(logs), server.GrpcListenAddress("unix://"+hidden),
		server.GrpcOption([]grpc.ServerOption{grpc.UnaryInterceptor(intercept)}))
	go s.Serve()
	k := &socket{path: path}
	if k.file, err = publish(hidden, path, logs.fatal); err == nil {
		k.bound, err = os.OpenFile(path, unix.O_PATH, 0)
	}
	if err != nil {
		stopServer(s, minLinger)
		return nil, nil, fmt.Errorf("client socket %s: %w", path, err)
	}
	go k.keep(ctx, log)
	return s, k, nil
}

// prepare checks that path is free or stale, and makes a private folder beside it.
func prepare(path string) (string, error) {
	switch file, err := os.Lstat(path); {
	case len(path) > maxSocketPath:
		return "", fmt.Errorf("the path is longer than %d bytes", maxSocketPath)
	case strings.Contains(filepath.Dir(path), ","):
		return "", errors.New("GoBGP cannot listen in a folder with a comma in its path")
	case err == nil && file.Mode().Type() != fs.ModeSocket:
		return "", errors.New("a file that is not a socket is in the way")
	case err == nil && listens(path):
		return "", errors.New("another process is listening there")
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return "", err
	}
	return os.MkdirTemp(filepath.Dir(path), ".")
}

// publish waits for GoBGP to listen, of which it gives no sign but the socket.
func publish(hidden, path string, failed <-chan error) (fs.FileInfo, error) {
	timeout := time.After(listenTimeout)
	for !listens(hidden) {
		select {
		case err := <-failed:
			return nil, err
		case <-timeout:
			return nil, errors.New("GoBGP did not start listening")
		case <-time.After(time.Millisecond):
		}
	}
	if err := os.Chmod(hidden, 0o600); err != nil {
		return nil, err
	}
	if err := os.Rename(hidden, path); err != nil {
		return nil, err
	}
	return os.Lstat(path)
}

func listens(path string) bool {
	conn, err := net.DialTimeout("unix", path, time.Second)
	if err == nil {
		_ = conn.Close()
	}
	return err == nil
}

// move gives the file another name, if it can. Those who are connected stay so.
func (s *socket) move(path string) bool {
	if s == nil || path == "" {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if os.Rename(s.path, path) != nil { // as onto another file system
		return false
	}
	s.path = path
	return true
}

// remove deletes the file, if there is one and it is still ours.
func (s *socket) remove() error {
	if s == nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.substitute != nil {
		_ = s.substitute.Close() // which leaves the file
	}
	if file, err := os.Lstat(s.path); err == nil && os.SameFile(file, s.file) {
		return os.Remove(s.path)
	}
	return nil
}

// GoBGP cannot be made to listen again. So if something deletes its socket, another
// takes that one's place and passes connections on to the deleted file.

const checkInterval = 500 * time.Millisecond

func (s *socket) keep(ctx context.Context, log *slog.Logger) {
	defer func() { _ = s.bound.Close() }() // which was opened for neither reading nor writing
	for failing := false; sleep(ctx, checkInterval); {
		path, err := s.restore(ctx)
		if err != nil && !failing {
			log.Warn("the gobgp socket was deleted, and cannot be made again", "socket", path, "error", err)
		} else if err == nil && path != "" {
			log.Warn("the gobgp socket was deleted, and has been made again", "socket", path)
		}
		failing = err != nil
	}
}

// restore returns the path if its file was missing.
func (s *socket) restore(ctx context.Context) (string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, err := os.Lstat(s.path); !errors.Is(err, fs.ErrNotExist) || ctx.Err() != nil {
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
