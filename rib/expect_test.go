package rib_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
)

var (
	addr   = netip.MustParseAddr
	prefix = netip.MustParsePrefix
)

// patience is well under the hold time, so no test passes by a session timing out.
const patience = 40 * time.Second

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what, want string, get func() string) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for pause := time.Millisecond; ; pause = min(pause+pause/4, 100*time.Millisecond) {
		got := get()
		if got == want {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("%s:\n got %q\nwant %q", what, got, want)
		}
		time.Sleep(pause)
	}
}

func (n *node) lookup(address string) (line string) {
	n.t.Helper()
	n.call("Lookup", addr(address), &line)
	return line
}

// expectRoute waits for the RIB's answer.
func (n *node) expectRoute(address, want string) {
	n.t.Helper()
	eventually(n.t, n.name+"'s route to "+address, want, func() string { return n.lookup(address) })
}

// kernel returns what "ip route show" prints, in one line.
func (n *node) kernel(selector string) string {
	n.t.Helper()
	return strings.Join(strings.Fields(strings.ReplaceAll(n.ip("route show "+selector), `\`, " ")), " ")
}

func (n *node) expectKernel(selector, want string) {
	n.t.Helper()
	eventually(n.t, n.name+"'s kernel routes for "+selector, want, func() string { return n.kernel(selector) })
}

func (n *node) peers() (peers []status.Peer) {
	n.t.Helper()
	n.call("Peers", true, &peers)
	return peers
}

// expectPeers waits for the sessions' states, in order of address.
func (n *node) expectPeers(states ...string) {
	n.t.Helper()
	eventually(n.t, n.name+"'s sessions", fmt.Sprint(states), func() string {
		var got []string
		for _, p := range n.peers() {
			got = append(got, p.State)
		}
		return fmt.Sprint(got)
	})
}
