package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/http/pprof"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/phloem-router/phloem/internal/status"
)

// maxPath is what fits a Unix socket's address.
const maxPath = len(syscall.RawSockaddrUnix{}.Path) - 1

// Listen claims the socket. It takes over one that a dead router left behind,
// and refuses one that is alive or is some other kind of file.
func Listen(socket string) (net.Listener, error) {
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
	return config.Listen(context.Background(), "unix", socket)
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

// Handlers are the router as the API sees it.
type Handlers struct {
	Answer func(context.Context, Query) (status.Report, error)
	// Reload returns the name of the file that it has read.
	Reload func(context.Context) (string, error)
}

// Serve answers queries until the context ends, and then closes the listener.
func Serve(ctx context.Context, l net.Listener, h Handlers) error {
	mux := http.NewServeMux()
	mux.HandleFunc("POST /v1/reload", func(w http.ResponseWriter, r *http.Request) {
		if file, err := h.Reload(r.Context()); err != nil {
			respond(w, http.StatusUnprocessableEntity, failure{err.Error()})
		} else {
			respond(w, http.StatusOK, reloaded{file})
		}
	})
	mux.HandleFunc("GET /v1/{topic}", func(w http.ResponseWriter, r *http.Request) {
		q := Query{Topic: status.Topic(r.PathValue("topic"))}
		if !slices.Contains(status.Topics(), q.Topic) {
			respond(w, http.StatusNotFound, failure{fmt.Sprintf("there is no topic %q", q.Topic)})
			return
		}
		if err := q.Address.UnmarshalText([]byte(r.URL.Query().Get("address"))); err != nil {
			respond(w, http.StatusBadRequest, failure{err.Error()})
			return
		}
		if q.Address != (netip.Addr{}) && q.Topic != status.RPF {
			respond(w, http.StatusBadRequest, failure{"only the topic rpf takes an address"})
			return
		}
		report, err := h.Answer(r.Context(), q)
		if err != nil {
			respond(w, http.StatusServiceUnavailable, failure{err.Error()})
			return
		}
		respond(w, http.StatusOK, report)
	})
	mux.HandleFunc("GET /debug/pprof/", pprof.Index)
	mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	server := &http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(l); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

func respond(w http.ResponseWriter, code int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	_ = json.NewEncoder(w).Encode(body) // fails only when the client has left
}
