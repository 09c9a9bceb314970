package urd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
)

const goodRequest = "GET /?group=232.1.1.1&source=10.0.0.1 HTTP/1.1\r\nHost: a\r\n\r\n"

// A rig is a listener on the loopback, whose attached hosts are 127.0.0.0/24. Its engine
// has a member of every group, and takes only 232.1.1.1 to be source-specific.
type rig struct {
	*listener
	t *testing.T
}

func newRig(t *testing.T, settings Settings) rig {
	t.Helper()
	socket, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	s := &service{counters: map[status.Counter]uint64{}, submit: func(_ context.Context, r mcast.URDRequest) (bool, string, error) {
		if r.Group != netip.MustParseAddr("232.1.1.1") {
			return false, "not-ssm", nil
		}
		return true, "", nil
	}}
	l := s.serve(socket, Link{Networks: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/24")}}, settings)
	t.Cleanup(l.close)
	return rig{l, t}
}

// dial returns nil if the connection is reset at once.
func (r rig) dial(from string) net.Conn {
	conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(from)}}).Dial("tcp4", r.socket.Addr().String())
	if err != nil {
		return nil
	}
	r.t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(30 * time.Second))
	return conn
}

// expect sends a text, and requires another in what comes back, or with "" that nothing does.
func (r rig) expect(conn net.Conn, send, want string) {
	r.t.Helper()
	var got []byte
	var err error
	if conn != nil {
		_, _ = io.WriteString(conn, send)
		got, err = io.ReadAll(conn)
		_ = conn.Close()
	}
	if !strings.Contains(string(got), want) || want == "" && len(got) > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
		r.t.Errorf("got %q and %v, want %q", got, err, want)
	}
}

func (r rig) expectCounters(want string) {
	r.t.Helper()
	if got := fmt.Sprint(r.server.Counters()); got != want {
		r.t.Errorf("the counters are %s, want %s", got, want)
	}
}

func (r rig) awaitConnections(n int) {
	r.t.Helper()
	for began := time.Now(); r.connections() != n; time.Sleep(time.Millisecond) {
		if time.Since(began) > 30*time.Second {
			r.t.Fatalf("%d connections are open, want %d", r.connections(), n)
		}
	}
}

func TestEachConnectionGetsOneAnswerAndIsCounted(t *testing.T) {
	r := newRig(t, Settings{Timeout: time.Minute, Connections: 10})
	r.expect(r.dial("127.0.0.2"), goodRequest+goodRequest, "Accepted (10.0.0.1, 232.1.1.1).\nThe group has a member")
	r.expect(r.dial("127.0.0.2"), get("group=239.1.1.1&source=10.0.0.1"), "403 Forbidden")
	r.expect(r.dial("127.0.0.2"), get(strings.Repeat("x", 2*maxRequestSize)), "Refused: too-large.")
	r.expect(r.dial("127.0.1.2"), goodRequest, "")
	r.expectCounters("[{urd received request 1} {urd dropped not-ssm 1} {urd dropped off-link 1} {urd dropped too-large 1}]")
}

func TestASlowRequestTimesOutAndFreesItsPlace(t *testing.T) {
	r := newRig(t, Settings{Timeout: 50 * time.Millisecond, Connections: 10})
	r.expect(r.dial("127.0.0.2"), goodRequest[:20], "408 Request Timeout")
	if got, err := io.ReadAll(r.dial("127.0.0.2")); err != nil { // it neither speaks nor hangs up
		t.Errorf("got %q and %v", got, err)
	}
	r.awaitConnections(0)
	r.expectCounters("[{urd dropped timeout 2}]")
}

func TestOneHostCannotTakeEveryConnection(t *testing.T) {
	r := newRig(t, Settings{Timeout: time.Minute, Connections: maxPerHost + 1})
	for range maxPerHost {
		r.dial("127.0.0.2")
	}
	r.awaitConnections(maxPerHost)
	r.expect(r.dial("127.0.0.2"), goodRequest, "")
	last := r.dial("127.0.0.3")
	r.awaitConnections(maxPerHost + 1)
	r.expect(r.dial("127.0.0.4"), goodRequest, "")
	r.expect(last, goodRequest, "200 OK")
	r.awaitConnections(maxPerHost)
	r.expect(r.dial("127.0.0.4"), goodRequest, "200 OK")
	r.expectCounters("[{urd received request 2} {urd dropped connection-limit 2}]")

	r.close()
	r.awaitConnections(0)
}
