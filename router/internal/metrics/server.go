// Package metrics serves a router's state to Prometheus.
package metrics

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/sockopt"
	"github.com/phloem-router/phloem/internal/status"
)

// These keep the network from using up the router through this port.
const (
	patience       = 10 * time.Second
	maxConnections = 64
	maxScrapes     = 4
)

// Ask answers as the control API does.
type Ask func(context.Context, control.Query) (status.Report, error)

// A Server listens nowhere at first. One goroutine may use it.
type Server struct {
	ask      Ask
	address  netip.AddrPort
	listener net.Listener
	http     *http.Server
}

// New returns a server for the router that ask reaches.
func New(ask Ask) *Server { return &Server{ask: ask} }

// Listen moves the server to an address, or with the zero AddrPort or an error stops it.
func (s *Server) Listen(address netip.AddrPort) error {
	if address == s.address {
		return nil
	}
	if s.address.IsValid() {
		// Serve may be yet to learn of the listener, and the port is wanted at once.
		_, _, s.address = s.http.Close(), s.listener.Close(), netip.AddrPort{}
	}
	if !address.IsValid() {
		return nil
	}
	// The address may be that of an interface that is yet to appear. IPv4's option serves both families.
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		return sockopt.Control(raw, func(fd int) error { return unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_FREEBIND, 1) })
	}}
	network := "tcp4"
	if address.Addr().Is6() {
		network = "tcp6"
	}
	listener, err := config.Listen(context.Background(), network, address.String())
	if err != nil {
		return fmt.Errorf("metrics.listen: %w", err)
	}
	registry, mux := prometheus.NewRegistry(), http.NewServeMux()
	registry.MustRegister(collector{s.ask}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes}))
	server := &http.Server{Handler: mux, ReadTimeout: patience, WriteTimeout: 2 * patience}
	s.address, s.listener, s.http = address, listener, server
	go func() { _ = server.Serve(netutil.LimitListener(listener, maxConnections)) }() // it ends with the listener
	return nil
}
