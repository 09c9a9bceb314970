package rib_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	api "github.com/osrg/gobgp/v3/api"

	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/rib"
)

// Signed is a configuration with a password for every neighbour, which JSON would leave out.
type Signed struct {
	Config   rib.Config
	Password string
}

func (n *Node) Sign(s Signed, _ *bool) error {
	for i := range s.Config.BGP.Neighbors {
		s.Config.BGP.Neighbors[i].Password = s.Password
	}
	return n.current().Reconfigure(s.Config)
}

func TestASessionNeedsTheSamePasswordAtBothEnds(t *testing.T) {
	if !isolate(t) {
		return
	}
	r, configs := mesh(t, 2, "12")
	client := withClient(t, configs[1])
	r[1].addStub("lan", "10.1.0.1/24")
	const learned, password = "10.1.0.0/24 ebgp 20/1000000 r1:10.0.12.1", "hunter2"
	openAll(t, r, configs)
	r[2].expectRoute("10.1.0.9", learned)
	err := r[1].try("Sign", Signed{configs[1], password}, nil)
	if err != nil && strings.Contains(err.Error(), "CONFIG_TCP_MD5SIG") {
		testenv.Missing(t, "%v", err)
	}
	must(t, err)
	for _, other := range []string{"", "hunter3"} {
		r[2].call("Sign", Signed{configs[2], other}, nil)
		r[2].expectRoute("10.1.0.9", "no route")
		time.Sleep(700 * time.Millisecond) // for the quick attempts
		if got := r[2].lookup("10.1.0.9"); got != "no route" {
			t.Fatalf("with the password %q: %s", other, got)
		}
	}
	r[2].call("Sign", Signed{configs[2], password}, nil)
	r[2].expectRoute("10.1.0.9", learned)

	stream, err := client.ListPeer(t.Context(), &api.ListPeerRequest{})
	must(t, err)
	reply, err := stream.Recv()
	must(t, err)
	if shown := fmt.Sprint(reply, r[1].peers()); strings.Contains(shown, password) {
		t.Errorf("the password is in %s", shown)
	}

	r[1].call("Reconfigure", configs[1], nil)
	r[2].expectRoute("10.1.0.9", "no route")
	r[2].call("Reconfigure", configs[2], nil)
	r[2].expectRoute("10.1.0.9", learned)
}

func TestANeighborThatExceedsMaxPrefixesLosesItsRoutesUntilTheLimitChanges(t *testing.T) {
	if !isolate(t) {
		return
	}
	r, configs := mesh(t, 2, "12")
	configs[1].BGP.Networks = []netip.Prefix{prefix("10.7.0.0/16"), prefix("10.8.0.0/16")}
	configs[2].BGP.Neighbors[0].MaxPrefixes = 2
	openAll(t, r, configs)
	const two = "10.7.0.0/16 via 10.0.12.1 dev r1 metric 50 10.8.0.0/16 via 10.0.12.1 dev r1 metric 50"
	r[2].expectKernel("proto 80", two)

	configs[1].BGP.Networks = append(configs[1].BGP.Networks, prefix("10.9.0.0/16"))
	r[1].call("Reconfigure", configs[1], nil)
	r[2].expectPeers("max-prefixes")
	r[2].expectKernel("proto 80", "")

	configs[2].BGP.Neighbors[0].MaxPrefixes = 3
	r[2].call("Reconfigure", configs[2], nil)
	r[2].expectKernel("proto 80", two+" 10.9.0.0/16 via 10.0.12.1 dev r1 metric 50")
}

func TestANeighborAddedWithTheClientGoesThroughTheFilter(t *testing.T) {
	if !isolate(t) {
		return
	}
	r, configs := mesh(t, 2, "12")
	configs[1].BGP.Neighbors, configs[2].BGP.Neighbors = nil, nil
	clients := []api.GobgpApiClient{1: withClient(t, configs[1]), withClient(t, configs[2])}
	r[2].addStub("lan", "10.2.0.1/24")
	openAll(t, r, configs)
	add := func(to int, conf *api.PeerConf) error {
		_, err := clients[to].AddPeer(t.Context(), &api.AddPeerRequest{Peer: &api.Peer{Conf: conf}})
		return err
	}
	if add(1, &api.PeerConf{NeighborAddress: "10.0.12.2", PeerAsn: 2, AuthPassword: "x"}) == nil {
		t.Fatal("a password that would have no effect was taken")
	}
	must(t, add(1, &api.PeerConf{NeighborAddress: "10.0.12.2", PeerAsn: 2}))
	must(t, add(2, &api.PeerConf{NeighborAddress: "10.0.12.1", PeerAsn: 1}))
	r[1].expectRoute("10.2.0.9", "10.2.0.0/24 ebgp 20/1000000 r2:10.0.12.2")
	stream, err := clients[1].ListPeer(t.Context(), &api.ListPeerRequest{})
	must(t, err)
	if reply, _ := stream.Recv(); !reply.GetPeer().GetTransport().GetPassiveMode() {
		t.Error("GoBGP may dial the neighbour itself")
	}
	// GoBGP by itself would take this next hop, and count the route.
	_, err = clients[2].AddPath(t.Context(), &api.AddPathRequest{Path: path(t, "10.8.0.0/16", "10.0.12.1")})
	must(t, err)
	_, err = clients[2].AddPath(t.Context(), &api.AddPathRequest{Path: path(t, "10.9.0.0/16", "0.0.0.0")})
	must(t, err)
	r[1].expectRoute("10.9.0.9", "10.9.0.0/16 ebgp 20/1000000 r2:10.0.12.2")
	if got := r[1].peers()[0].Received; got != 3 {
		t.Errorf("%d routes were received, not 3", got)
	}
}
