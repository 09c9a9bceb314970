// Package control is the router's control API, server and client: JSON over
// HTTP on a Unix socket that only its owner may open.
package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"syscall"

	"github.com/phloem-router/phloem/internal/status"
)

// Where the socket is unless a flag says otherwise.
const (
	DefaultSocket = "/run/phloem/phloem.sock"
	SocketEnv     = "PHLOEM_SOCKET"
)

// A Query asks for one topic.
type Query struct {
	Topic status.Topic
	// Address narrows the topic rpf to one address, which need not be in use.
	Address netip.Addr
}

// failure is the body of every response but 200.
type failure struct {
	Error string `json:"error"`
}

// Show puts a query to the router that listens on socket.
func Show(ctx context.Context, socket string, q Query) (status.Report, error) {
	target := url.URL{Scheme: "http", Host: "phloem", Path: "/v1/" + string(q.Topic)}
	if q.Address.IsValid() {
		target.RawQuery = url.Values{"address": {q.Address.String()}}.Encode()
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target.String(), nil)
	if err != nil {
		return status.Report{}, err
	}
	transport := &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", socket)
		},
	}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return status.Report{}, explain(socket, err)
	}
	defer func() { _ = response.Body.Close() }()

	var answer struct {
		status.Report
		failure
	}
	if err := json.NewDecoder(response.Body).Decode(&answer); err != nil {
		return status.Report{}, fmt.Errorf("what listens on %s does not answer like Phloem: %w", socket, err)
	}
	if response.StatusCode != http.StatusOK {
		return status.Report{}, fmt.Errorf("the router answered %d: %q", response.StatusCode, answer.Error)
	}
	return answer.Report, nil
}

func explain(socket string, err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED):
		return fmt.Errorf("no router listens on %s; start one with \"phloem run\", or name its socket with --socket", socket)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%s belongs to another user; try again with sudo", socket)
	}
	return fmt.Errorf("asking the router on %s: %w", socket, err)
}
