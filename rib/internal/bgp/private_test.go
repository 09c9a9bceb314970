package bgp

import (
	"log/slog"
	"net/netip"
	"testing"
	"time"

	api "github.com/osrg/gobgp/v3/api"
)

func TestGoBGPStillHasThePrivatePartsThatWeUse(t *testing.T) {
	s, _, err := newServer(t.Context(), "", slog.New(slog.DiscardHandler), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer s.Stop()
	global := &api.Global{Asn: 1, RouterId: "10.0.0.1", ListenPort: -1}
	if err := s.StartBgp(t.Context(), &api.StartBgpRequest{Global: global}); err != nil {
		t.Fatal(err)
	}
	if !setAcceptQueue(s, nil) {
		t.Error("this version of GoBGP cannot be handed connections")
	}
	peer := &api.Peer{Conf: &api.PeerConf{NeighborAddress: "10.0.0.2", PeerAsn: 2}, Transport: &api.Transport{PassiveMode: true}}
	if err := s.AddPeer(t.Context(), &api.AddPeerRequest{Peer: peer}); err != nil {
		t.Fatal(err)
	}
	var as uint32
	withMachine(s, netip.MustParseAddr("10.0.0.2"), func(m machine) { as = m.Config.PeerAs })
	withMachine(s, netip.MustParseAddr("10.0.0.3"), func(machine) { t.Error("found a peer that was never added") })
	if as != 2 {
		t.Error("this version of GoBGP hides its peers, so a restart is not graceful")
	}
	if n := runningPeers(s); n != 1 {
		t.Errorf("%d peers seem to run, not 1, so stopping GoBGP may race with one", n)
	}
	dismissPeers(s, time.Minute)
	if n := runningPeers(s); n != 0 {
		t.Errorf("%d peers run after they were dismissed", n)
	}
}
