package mtrace

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/mtrace/codec"
	"github.com/phloem-router/phloem/internal/protocols/protocol"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/vrf"
	"github.com/phloem-router/phloem/mcast"
)

var (
	addr, prefix = netip.MustParseAddr, netip.MustParsePrefix

	group, source, rp      = addr("238.1.1.1"), addr("10.1.0.10"), addr("10.255.0.1")
	client, above, below   = addr("10.3.0.10"), addr("10.0.12.1"), addr("10.0.23.3")
	upAddr, downAddr, host = addr("10.0.12.2"), addr("10.0.23.2"), addr("10.3.0.2")
)

// A rig is a router with the links up (1), down (2), lan (3) and idle (4), and a message for it. It has no socket.
type rig struct {
	*service
	facts status.Explanation
	// looks counts the visits to the loop.
	looks int
	m     codec.Message
	e     envelope
	now   time.Time
}

func newRig() *rig {
	r := &rig{now: time.Unix(1e9, 0), e: envelope{client, host, 3, 64}}
	r.m = codec.Message{Type: codec.Query, Hops: 255, Group: group, Source: source, Client: client, Port: 40000}
	r.facts = status.Explanation{
		Group: group, Source: source, Mapping: status.Mapping{Range: prefix("238.0.0.0/8"), Mode: "sparse", RP: rp},
		Paths: []status.Path{{Address: rp, Reachable: true, Interface: "up", NextHop: above, Origin: "ebgp"}, {Address: source, Reachable: true, Interface: "up", NextHop: above}},
		Routes: []status.Route{{
			Group: prefix("238.1.1.1/32"), Upstream: "up", Neighbor: above, Accept: []string{"up"}, Out: []string{"down", "lan"}, Usage: status.Usage{Packets: 7},
		}},
		Links: []status.Link{
			{Interface: "up", Address: upAddr, Neighbors: []status.Neighbor{{Address: above}}},
			{Interface: "down", Address: downAddr, Neighbors: []status.Neighbor{{Address: below}}, DR: below},
			{Interface: "lan", Address: host},
		},
	}
	r.service = open(protocol.Router{
		VRF: vrf.VRF{Member: func(index int) bool { return index <= 4 }},
		Explain: func(context.Context, netip.Addr, netip.Addr) (status.Explanation, error) {
			r.looks++
			return r.facts, nil
		},
		Path: func(context.Context, netip.Addr) (status.Path, error) {
			return status.Path{Paths: []status.Hop{{Interface: "down"}}}, nil
		},
		Mode: func(string) protocol.Mode { return protocol.Mode{Mode: explain.Mode{Tunnel: explain.Register}} },
		Links: func() (all []mcast.Interface) {
			for i, name := range []string{"up", "down", "lan", "idle"} {
				own := []netip.Addr{upAddr, downAddr, host, addr("10.4.0.2")}[i]
				all = append(all, mcast.Interface{Index: i + 1, Name: name, MTU: 1500, Addresses: []netip.Prefix{netip.PrefixFrom(own, 24)}})
			}
			return all
		},
	}, nil)
	r.settings = Settings{Clients: []netip.Prefix{prefix("10.3.0.0/16"), prefix("10.4.0.0/24")}, Rate: 10}
	return r
}

func (r *rig) asRequest() {
	r.m.Type, r.m.Blocks, r.e = codec.Request, []codec.Block{{}}, envelope{below, downAddr, 2, 255}
}

func (r *rig) deliver(t *testing.T) []packet { return r.handle(t.Context(), r.m.Marshal(), r.e, r.now) }

func (r *rig) dropped(reason string) uint64 {
	return r.counters[status.Counter{Protocol: "mtrace", Event: "dropped", Detail: reason}]
}

func TestMtraceAnswersNothingThatFailsVerification(t *testing.T) {
	for name, c := range map[string]struct {
		reason string
		change func(*rig)
	}{
		"a client that is not listed":   {"client-filter", func(r *rig) { r.m.Client, r.e.from = addr("10.9.0.1"), addr("10.9.0.1") }},
		"a neighbour's Request for one": {"client-filter", func(r *rig) { r.asRequest(); r.m.Client = addr("10.9.0.1") }},
		"a Query in another's name":     {"bad-source", func(r *rig) { r.e.from = addr("10.3.0.11") }},
		"a client on another link":      {"wrong-interface", func(r *rig) { r.e.index = 1 }},
		"our address from afar":         {"own-address", func(r *rig) { r.m.Client, r.e.from = host, host }},
		"a multicast client":            {"bad-address", func(r *rig) { r.m.Client = group }},
		"a well-known port":             {"bad-port", func(r *rig) { r.m.Port = 53 }},
		"a router's port":               {"bad-port", func(r *rig) { r.m.Port = codec.Port }},
		"a Reply":                       {"unexpected-reply", func(r *rig) { r.asRequest(); r.m.Type = codec.Reply }},
		"a Request from afar":           {"bad-ttl", func(r *rig) { r.asRequest(); r.e.ttl = 254 }},
		"a Request from a host":         {"not-a-neighbor", func(r *rig) { r.asRequest(); r.e = envelope{client, host, 3, 255} }},
		"a neighbour on another link":   {"not-a-neighbor", func(r *rig) { r.asRequest(); r.e.index = 1 }},
		"a Request with all its hops":   {"hop-limit", func(r *rig) { r.asRequest(); r.m.Hops = 1 }},
		"one with those returned":       {"hop-limit", func(r *rig) { r.asRequest(); r.m.Blocks[0].Augmented = []codec.Augmented{codec.Returned(254)} }},
		"a broadcast":                   {"wrong-destination", func(r *rig) { r.e.to = addr("10.3.0.255") }},
		"a routed group":                {"wrong-destination", func(r *rig) { r.asRequest(); r.e.to = group }},
		"another VRF's link":            {"wrong-vrf", func(r *rig) { r.e.index = 5 }},
		"a padded Query":                {"too-big", func(r *rig) { r.m.Queries = []codec.ExtendedQuery{{Transitive: true, Value: make([]byte, 200)}} }},
		"a Query for another router":    {"wrong-last-hop", func(r *rig) { r.e.index, r.e.to, r.facts.Routes[0].Out = 2, codec.AllRouters(client), nil }},
	} {
		r := newRig()
		c.change(r)
		if sent := r.deliver(t); len(sent) > 0 || r.dropped(c.reason) != 1 || len(r.counters) != 1 {
			t.Errorf("%s: sent %v and counted %v, want %s", name, sent, r.counters, c.reason)
		}
	}
}

func TestMtraceIgnoresARepeatedQueryButNoRequest(t *testing.T) {
	r := newRig()
	first, second := r.deliver(t), r.deliver(t)
	r.now = r.now.Add(duplicateTime)
	if later := r.deliver(t); len(first) != 1 || len(second) != 0 || len(later) != 1 || r.dropped("duplicate") != 1 {
		t.Errorf("sent %v, %v and %v", first, second, later)
	}
	r.asRequest()
	if sent := append(r.deliver(t), r.deliver(t)...); len(sent) != 2 {
		t.Errorf("sent %v", sent)
	}
}

func TestMtraceKeepsToItsRateAndStrangersUseNoneOfIt(t *testing.T) {
	r, sent := newRig(), 0
	for r.m.ID = 0; r.m.ID < 1000; r.m.ID++ { // in ten seconds
		r.m.Client, r.e.from = addr("10.9.0.1"), addr("10.9.0.1")
		sent += len(r.deliver(t))
		r.m.Client, r.e.from = client, client
		sent += len(r.deliver(t))
		r.now = r.now.Add(10 * time.Millisecond)
	}
	if want := 30 + 99; sent != want || r.looks != want || r.dropped("rate-limit") != uint64(1000-want) {
		t.Errorf("sent %d after %d looks, and counted %v", sent, r.looks, r.counters)
	}
}

func TestEachForwardingCodeIsNotedAndEndsTheTraceOrNot(t *testing.T) {
	const onward, back = "request to 10.0.12.1:33435 ", "reply to 10.3.0.10:40000 "
	for name, c := range map[string]struct {
		want   string
		change func(*rig)
	}{
		"on the tree": {onward + "NO_ERROR", func(*rig) {}},
		"a listed peer": {onward + "NO_ERROR", func(r *rig) {
			r.facts.Links[1].Neighbors, r.settings.Peers = nil, []netip.Prefix{prefix("10.0.23.0/24")}
		}},
		"the last hop asked": {back + "NO_ERROR", func(r *rig) { r.m.Hops = 2 }},
		"no group":           {onward + "NO_ERROR", func(r *rig) { r.m.Group, r.facts.Routes = netip.Addr{}, nil }},
		"the first hop":      {back + "NO_ERROR", func(r *rig) { r.facts.Paths[1].NextHop = netip.Addr{} }},
		"the RP":             {back + "REACHED_RP", func(r *rig) { r.facts.IsRP, r.facts.Routes = true, nil }},
		"no Join":            {onward + "NOT_FORWARDING", func(r *rig) { r.facts.Routes = nil }},
		"pruned below": {onward + "PRUNE_RCVD", func(r *rig) {
			r.facts.Routes[0].Out, r.facts.Routes[0].Pruned = nil, []status.Prune{{Interface: "down"}}
		}},
		"pruned above":          {onward + "PRUNE_SENT", func(r *rig) { r.facts.Routes[0].Out, r.facts.Routes[0].UpstreamState = nil, "pruned" }},
		"a boundary":            {onward + "SCOPED", func(r *rig) { r.facts.Links[0].Boundary = prefix("238.0.0.0/8") }},
		"no route":              {back + "NO_ROUTE", func(r *rig) { r.facts.Paths, r.facts.Routes = nil, nil }},
		"no range":              {back + "NO_ROUTE", func(r *rig) { r.facts.Mapping = status.Mapping{} }},
		"from upstream":         {back + "RPF_IF", func(r *rig) { r.e = envelope{above, upAddr, 1, 255} }},
		"an Assert lost":        {back + "WRONG_IF", func(r *rig) { r.facts.Routes, r.facts.Links[1].Asserts = nil, []status.Assert{{Winner: below}} }},
		"no neighbour upstream": {back + "FATAL_ERROR", func(r *rig) { r.facts.Links[0].Neighbors = nil }},
		"an unknown query":      {back + "UNKNOWN_QUERY", func(r *rig) { r.m.Queries = []codec.ExtendedQuery{{Type: 7}} }},
		"a transitive one":      {onward + "NO_ERROR", func(r *rig) { r.m.Queries = []codec.ExtendedQuery{{Type: 7, Transitive: true}} }},
		"not the link's router": {back + "WRONG_LAST_HOP", func(r *rig) {
			r.m.Type, r.m.Blocks, r.e.from, r.facts.Routes = codec.Query, nil, client, nil
		}},
		"a link without PIM": {"reply to 10.4.0.9:40000 NO_MULTICAST", func(r *rig) {
			r.m.Type, r.m.Blocks, r.m.Client, r.e = codec.Query, nil, addr("10.4.0.9"), envelope{addr("10.4.0.9"), host, 4, 64}
		}},
	} {
		r := newRig()
		r.asRequest()
		c.change(r)
		sent := r.deliver(t)
		if len(sent) != 1 {
			t.Fatalf("%s: sent %v and counted %v", name, sent, r.counters)
		}
		m := sent[0].message
		got := fmt.Sprint(m.Type, " to ", sent[0].to, " ", m.Blocks[len(m.Blocks)-1].Code)
		if got != c.want || len(m.Blocks) != len(r.m.Blocks)+1 || len(m.Queries) != len(r.m.Queries) {
			t.Errorf("%s: got %s in %+v, want %s", name, got, m, c.want)
		}
	}
}

func TestABlockHasDetailsOnlyForAClientThatAsks(t *testing.T) {
	r := newRig()
	r.facts.Problems = []status.Problem{{Cause: "ttl", Interface: "down"}, {Cause: "limit", Interface: "lan", Text: "full"}}
	p := r.deliver(t)[0]
	b := p.message.Blocks[0]
	if b.In != upAddr || b.Out != host || b.Upstream != above || b.Packets != 7 || !b.Network || b.Mask != 127 || b.Routing != 14 || b.Multicast != 8 ||
		len(b.Augmented) > 0 || p.from != upAddr || p.index != 1 {
		t.Errorf("sent %+v", p)
	}
	r.m.ID, r.m.Queries = 1, []codec.ExtendedQuery{{Type: codec.WantDetail, Transitive: true}}
	want := codec.Detail{Packets: 7, Counted: "group", Router: upAddr, In: "up", Out: "lan", Mode: "sparse", Cause: "limit", Text: "full"}
	if got, _ := r.deliver(t)[0].message.Blocks[0].Detail(); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestAFullRequestIsReturnedAndTheTraceGoesOn(t *testing.T) {
	r := newRig()
	r.asRequest()
	r.m.Blocks = slices.Repeat(r.m.Blocks, 23)
	r.m.Blocks[0].Augmented = []codec.Augmented{codec.Returned(5)}
	sent := r.deliver(t)
	if len(sent) != 2 {
		t.Fatalf("sent %v", sent)
	}
	reply, request := sent[0].message, sent[1].message
	if reply.Type != codec.Reply || reply.Traced() != 28 || reply.Blocks[22].Code != codec.NoSpace || sent[0].to.Addr() != client ||
		request.Type != codec.Request || len(request.Blocks) != 1 || request.Returned() != 28 || sent[1].to.Addr() != above {
		t.Errorf("sent %+v", sent)
	}
}

func FuzzMtraceRepliesGoOnlyToClients(f *testing.F) {
	r := newRig()
	r.m.Queries = []codec.ExtendedQuery{{Type: codec.WantDetail, Transitive: true}, {Type: codec.SourceSide}}
	f.Add(r.m.Marshal(), false)
	r.asRequest()
	f.Add(r.m.Marshal(), true)
	f.Fuzz(func(t *testing.T, data []byte, fromNeighbor bool) {
		r := newRig()
		if r.facts.Problems = []status.Problem{{Cause: "ttl", Text: strings.Repeat("x", 300)}}; fromNeighbor {
			r.asRequest()
		}
		for _, p := range r.handle(t.Context(), data, r.e, r.now) {
			allowed := p.message.Type == codec.Reply && holds(r.settings.Clients, p.to.Addr()) || p.message.Type == codec.Request && p.to.Port() == codec.Port
			if size := len(p.message.Marshal()); !allowed || size > max(maxPacket, len(data)) {
				t.Errorf("sent %d bytes: %+v", size, p)
			}
		}
	})
}
