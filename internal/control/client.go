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
	"strings"
	"syscall"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/terminal"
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

// reloaded is the answer to a reload.
type reloaded struct {
	File string `json:"file"`
}

// Show puts a query to the router that listens on socket.
func Show(ctx context.Context, socket string, q Query) (status.Report, error) {
	target := url.URL{Path: "/v1/" + string(q.Topic)}
	if q.Address.IsValid() {
		target.RawQuery = url.Values{"address": {q.Address.String()}}.Encode()
	}
	var answer struct {
		status.Report
		failure
	}
	code, err := call(ctx, socket, http.MethodGet, target, &answer)
	if err != nil {
		return status.Report{}, err
	}
	if code != http.StatusOK {
		return status.Report{}, fmt.Errorf("the router answered %d: %q", code, answer.Error)
	}
	return answer.Report, nil
}

// Reload has the router apply its configuration file again, and returns its name.
func Reload(ctx context.Context, socket string) (file string, err error) {
	var answer struct {
		reloaded
		failure
	}
	switch code, err := call(ctx, socket, http.MethodPost, url.URL{Path: "/v1/reload"}, &answer); {
	case code == http.StatusMethodNotAllowed:
		return "", fmt.Errorf("the router on %s is too old to reload; restart it", socket)
	case err != nil:
		return "", err
	case code != http.StatusOK:
		var text strings.Builder
		for line := range strings.SplitSeq(answer.Error, "\n") {
			text.WriteString(terminal.Escape(line) + "\n")
		}
		return "", errors.New(text.String() + "The running configuration stays.")
	}
	return answer.File, nil
}

// call decodes the body of any response, and returns its status.
func call(ctx context.Context, socket, method string, target url.URL, answer any) (int, error) {
	target.Scheme, target.Host = "http", "phloem"
	request, err := http.NewRequestWithContext(ctx, method, target.String(), nil)
	if err != nil {
		return 0, err
	}
	transport := &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", socket)
		},
	}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return 0, explain(socket, err)
	}
	defer func() { _ = response.Body.Close() }()
	if err := json.NewDecoder(response.Body).Decode(answer); err != nil {
		return response.StatusCode, fmt.Errorf("what listens on %s does not answer like Phloem: %w", socket, err)
	}
	return response.StatusCode, nil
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
