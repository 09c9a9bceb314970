package kernel

import (
	"fmt"
	"log/slog"
	"net/netip"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/rib/internal/table"
)

func ip(t *testing.T, lines string) {
	t.Helper()
	command := exec.Command(testenv.NeedTool(t, "ip"), "-batch", "-")
	command.Stdin = strings.NewReader(lines + "\n")
	if out, err := command.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
}

func TestARouteChangeDoesNotWaitForADump(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	var lines []string
	for i := range 20 * batchSize {
		lines = append(lines, fmt.Sprintf("route add blackhole 20.%d.%d.0/24", i>>8, i&255))
	}
	ip(t, strings.Join(lines, "\n")+"\nroute add blackhole 10.1.0.0/16")

	routes, addr := table.New(), netip.MustParseAddr("10.1.0.1")
	var afterEdit func()
	s := New(slog.New(slog.DiscardHandler), func(f func(*table.Table)) { f(routes); afterEdit() })
	var err error
	if s.conn, err = dial(); err != nil {
		t.Fatal(err)
	}
	defer s.closeSockets()
	afterEdit = func() {}
	if err := s.resync(); err != nil {
		t.Fatal(err)
	}

	isProhibited := func() bool { return strings.Contains(routes.Lookup(addr).Reason, "prohibit") }
	changedAt, seenAt := -1, -1
	afterEdit = func() {
		if changedAt < 0 && s.touched != nil && !s.marking { // the dump is about to begin
			changedAt = s.steps
			ip(t, "route replace prohibit 10.1.0.0/16")
			for len(s.events()) == 0 {
				time.Sleep(time.Millisecond)
			}
		} else if seenAt < 0 && isProhibited() {
			seenAt = s.steps
		}
	}
	if err := s.resync(); err != nil {
		t.Fatal(err)
	}
	if seenAt < 0 || seenAt-changedAt > batchSize || !isProhibited() {
		t.Errorf("changed at step %d, seen at %d, and in the end: %s", changedAt, seenAt, routes.Lookup(addr).Reason)
	}
}

func TestIPv6RoutesThatADumpSkipsAreKept(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	const count, removed = 12 * batchSize, 100
	var add, remove []string
	for i := range count {
		add = append(add, fmt.Sprintf("route add blackhole 2001:db8:%x::/48", i))
	}
	for i := range removed {
		remove = append(remove, fmt.Sprintf("route del blackhole 2001:db8:%x::/48", i))
	}
	ip(t, "link set lo up\n"+strings.Join(add, "\n"))

	routes, afterEdit := table.New(), func() {}
	s := New(slog.New(slog.DiscardHandler), func(f func(*table.Table)) { f(routes); afterEdit() })
	s.SetIPv6(true)
	var err error
	if s.conn, err = dial(); err != nil {
		t.Fatal(err)
	}
	defer s.closeSockets()
	if err := s.resync(); err != nil {
		t.Fatal(err)
	}
	s.installs = s.pending // which gives the test a turn within the dump
	s.Install()
	afterEdit = func() {
		if s.recording && remove != nil {
			ip(t, strings.Join(remove, "\n")+"\nroute add blackhole 2001:db9::/48")
			remove = nil
		}
	}
	if err := s.resync(); err != nil {
		t.Fatal(err)
	}
	if len(s.foreign) != count-removed+1 || s.due.IsZero() {
		t.Errorf("%d routes are known, not %d, and the next dump is due at %v", len(s.foreign), count-removed+1, s.due)
	}
}
