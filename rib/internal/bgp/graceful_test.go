//go:build !race

// In a graceful restart GoBGP races on a flag that the RIB does not read.

package bgp

import (
	"bytes"
	"io"
	"net/netip"
	"slices"
	"testing"

	api "github.com/osrg/gobgp/v3/api"
	packet "github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"github.com/phloem-router/phloem/rib/internal/bgp/filter"
)

func TestASessionThatTheFilterEndsIsNoGracefulRestart(t *testing.T) {
	r := newRig(t, true)
	witness, crashing, faulty, other := r.peer(t, 2, false), r.peer(t, 3, false), r.peer(t, 4, false), r.peer(t, 5, false)
	crashing.announce(t, 11, "")
	witness.hear(t, "11.0.0.0/8")
	must(t, crashing.Close())
	faulty.announce(t, 12, "")
	witness.hear(t, "12.0.0.0/8")
	faulty.write(t, update(nil, []byte{33}))
	for {
		m, err := filter.Read(faulty)
		must(t, err)
		if bytes.Equal(m, message(packet.BGP_MSG_NOTIFICATION, []byte{3, 10})) {
			break
		}
	}
	go func() { _, _ = io.Copy(io.Discard, faulty) }()
	r.await(t, netip.MustParseAddr("10.0.0.4"), api.PeerState_IDLE)
	other.announce(t, 99, "")
	heard := witness.hear(t, "99.0.0.0/8")
	if !slices.Contains(heard, "-12.0.0.0/8") || slices.Contains(heard, "-11.0.0.0/8") {
		t.Errorf("heard %v", heard)
	}
}

func TestARestartingPeersIPv6RoutesAreKept(t *testing.T) {
	r := newRig(t, true)
	witness, crashing, other := r.peer(t, 2, false), r.peer(t, 3, false), r.peer(t, 4, false)
	crashing.announce6(t, "21", "")
	witness.hear(t, "2100::/8")
	must(t, crashing.Close())
	r.await(t, netip.MustParseAddr("10.0.0.3"), api.PeerState_IDLE)
	other.announce6(t, "29", "")
	if heard := witness.hear(t, "2900::/8"); slices.Contains(heard, "-2100::/8") {
		t.Errorf("heard %v", heard)
	}
}
