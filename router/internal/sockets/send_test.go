package sockets

import (
	"net"
	"net/netip"
	"os/exec"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/internal/vrf"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/wire"
)

func TestACongestedLinkHoldsUpNoOther(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	testenv.NeedTool(t, "tc")
	out, err := exec.CommandContext(t.Context(), "sh", "-ec", `
		ip link add slow up type veth peer name idle
		ip link set idle up
		ip address add 10.1.0.1/24 dev slow
		ip address add 10.2.0.1/24 dev idle
		ip neighbour add 10.1.0.2 lladdr 2:0:0:0:0:1 dev slow
		tc qdisc add dev slow root tbf rate 8kbit burst 2k limit 200m`).CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	s, err := Open(vrf.VRF{}, false)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	onLink := func(name, source string) mcast.Packet {
		link, err := net.InterfaceByName(name)
		must(t, err)
		return mcast.Packet{Interface: link.Index, Source: netip.MustParseAddr(source), Destination: netip.MustParseAddr("224.0.0.13")}
	}
	for _, pair := range [][2]mcast.Packet{
		{onLink("slow", "10.1.0.1"), onLink("idle", "10.2.0.1")},
		{{Destination: netip.MustParseAddr("10.1.0.2")}, {Destination: netip.MustParseAddr("10.2.0.2")}},
	} {
		send := func(p mcast.Packet) error {
			p.Protocol, p.TTL, p.Payload = wire.ProtocolPIM, 1, make([]byte, 1400)
			return s.Send(p)
		}
		for sent := 0; send(pair[0]) == nil; sent++ {
			if sent == 100_000 {
				t.Fatal("the slow link's queue has no bound")
			}
		}
		for range 10 {
			must(t, send(pair[1]))
		}
	}
}
