package nimpim_test

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/nimpim/packet"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

var (
	group  = netip.MustParseAddr("236.1.1.1")
	groups = netip.MustParsePrefix("236.0.0.0/8")
	shared = netip.Addr{}
)

// A rig is a network whose routers are letters. A link is named by its routers, and a host by its link.
type rig struct {
	*sim.Network
	t        *testing.T
	routers  map[rune]*sim.Router
	links    map[string]*sim.Link
	hosts    map[string]*sim.Host
	config   map[rune]func(*mcast.Config)
	settings map[*sim.Port]func(*mcast.Settings)
}

// newRig takes links such as "AB", or "AB+" for one with a host. Its RP is the first router named.
func newRig(t *testing.T, links string) *rig {
	r := &rig{
		Network: sim.New(1), t: t, routers: map[rune]*sim.Router{}, links: map[string]*sim.Link{}, hosts: map[string]*sim.Host{},
		config: map[rune]func(*mcast.Config){}, settings: map[*sim.Port]func(*mcast.Settings){},
	}
	for _, field := range strings.Fields(links) {
		name, hasHost := strings.CutSuffix(field, "+")
		var members []*sim.Router
		for _, letter := range name {
			members = append(members, r.ensure(letter))
		}
		l := r.AddLink(members...)
		if l.Name, r.links[name] = name, l; hasHost {
			r.hosts[name] = l.AddHost(3)
		}
	}
	r.Ranges = []mcast.Range{{Groups: groups, Mode: "nimpim", RP: r.Routers[0].Loopback.Addr()}}
	return r
}

func (r *rig) ensure(letter rune) *sim.Router {
	if r.routers[letter] == nil {
		router := r.AddRouter()
		router.Name, r.routers[letter] = string(letter), router
		router.Configure = func(c *mcast.Config) {
			if change := r.config[letter]; change != nil {
				change(c)
			}
		}
		router.Settings = func(p *sim.Port, s *mcast.Settings) {
			if change := r.settings[p]; change != nil {
				change(s)
			}
		}
	}
	return r.routers[letter]
}

func (r *rig) id(letter rune) netip.Addr { return r.routers[letter].Loopback.Addr() }

func (r *rig) port(letter rune, link string) *sim.Port { return r.routers[letter].On(r.links[link]) }

// cost sets that of leaving by a port, for unicast too.
func (r *rig) cost(letter rune, link string, cost uint16) {
	r.port(letter, link).SetCost(uint32(cost))
	r.settings[r.port(letter, link)] = func(s *mcast.Settings) { s.Nimpim.Cost = cost }
}

func (r *rig) exclude(letter rune, others string) {
	policy := mcast.NimpimPolicy{Groups: groups}
	for _, other := range others {
		policy.Exclude = append(policy.Exclude, r.id(other))
	}
	r.config[letter] = func(c *mcast.Config) { c.Nimpim.Policies = []mcast.NimpimPolicy{policy} }
}

func (r *rig) begin() *rig {
	r.Start()
	r.settle()
	return r
}

func (r *rig) settle() { r.Run(5 * time.Second) }

// join clears the trace first.
func (r *rig) join(hosts ...string) {
	r.Trace = nil
	for _, name := range hosts {
		r.hosts[name].Join(group)
		r.settle()
	}
}

func (r *rig) reload(letter rune) {
	r.routers[letter].Reload()
	r.settle()
}

func (r *rig) state(letter rune) *status.NimpimState {
	return r.routers[letter].Report(status.Nimpim).Nimpim
}

func (r *rig) flow(letter rune, source netip.Addr) status.NimpimFlow {
	for _, f := range r.state(letter).Flows {
		if f.Group == group && f.Source == source {
			return f
		}
	}
	return status.NimpimFlow{}
}

// letters names the routers that have the addresses.
func (r *rig) letters(addrs ...netip.Addr) (text string) {
	for _, addr := range addrs {
		name := "?"
		for _, router := range r.Routers {
			if router.Loopback.Addr() == addr || slices.ContainsFunc(router.Ports, func(p *sim.Port) bool { return p.Addr == addr }) {
				name = router.Name
			}
		}
		text += name
	}
	return text
}

func (r *rig) want(what string, got, want any) {
	r.t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		r.t.Errorf("at %v, %s: got %v, want %v", r.Now(), what, got, want)
	}
}

// send requires each packet of a second's stream once at each of some hosts, and lists the links that carried any.
func (r *rig) send(from string, to ...string) (links []string) {
	r.t.Helper()
	stream := r.hosts[from].Stream(group, 500, 2*time.Millisecond)
	r.settle()
	for _, name := range to {
		lost, duplicates := stream.On(r.links[name])
		r.want("packets lost and repeated on "+name, []int{lost, duplicates}, []int{0, 0})
	}
	for _, l := range r.Links {
		if lost, _ := stream.On(l); lost < len(stream.Packets) {
			links = append(links, l.Name)
		}
	}
	return links
}

// dialogue gives the traced requests and replies, as "A>B join BCT" with the route, or "B>A accept TCB" with the path.
func (r *rig) dialogue() (lines []string) {
	codes := map[packet.Code]string{packet.Join: "join", packet.Prune: "prune", packet.JoinAccept: "accept", packet.JoinRefuse: "refuse", packet.PruneAccept: "pruned"}
	for _, s := range r.Trace {
		if s.Packet.Protocol != packet.Protocol {
			continue
		}
		switch m, _ := packet.Parse(s.Packet.Payload); m := m.(type) {
		case packet.Message[packet.Request]:
			for _, q := range m {
				route := ""
				for _, hop := range q.Route {
					route += r.letters(hop.Addr)
				}
				lines = append(lines, fmt.Sprintf("%s>%s %s %s", r.letters(s.Packet.Source), route[:1], codes[q.Code], route))
			}
		case packet.Message[packet.Reply]:
			for _, p := range m {
				lines = append(lines, fmt.Sprintf("%s>%s %s %s", r.letters(s.Packet.Source), r.letters(p.To), codes[p.Code], cmp.Or(p.Reason.String(), r.letters(p.Path...))))
			}
		}
	}
	return lines
}

func (r *rig) wantDialogue(lines ...string) {
	r.t.Helper()
	r.want("the messages", strings.Join(r.dialogue(), "; "), strings.Join(lines, "; "))
	r.Trace = nil
}

func (r *rig) dropped(letter rune, reason string) (packets uint64) {
	for _, c := range r.routers[letter].Report(status.Counters).Counters {
		if c.Event == "dropped" && c.Detail == reason {
			packets += c.Packets
		}
	}
	return packets
}

// explain gives a router's sentences, and the causes of its problems.
func (r *rig) explain(letter rune, source netip.Addr) (text string, causes []string) {
	r.routers[letter].WithEngine(func(e *mcast.Engine) {
		x := e.Inspect(group, source)
		for i := range x.Paths {
			x.Paths[i].Reachable = true // which is the RIB's to tell
		}
		protocols.Explain(&x)
		text = strings.Join(x.Sentences, "\n")
		for _, p := range x.Problems {
			causes = append(causes, p.Cause)
		}
	})
	return text, causes
}

// A puppet is a router on a link that says only what a test has it say.
type puppet struct {
	*rig
	link *sim.Link
	addr netip.Addr
}

func (r *rig) puppet(link string) puppet {
	p := puppet{r, r.links[link], r.links[link].Phantom()}
	hello := &wire.Hello{HoldTime: time.Hour, DRPriority: new(uint32(0))}
	p.link.Inject(mcast.Packet{Source: p.addr, Destination: netip.MustParseAddr("224.0.0.13"), Protocol: wire.ProtocolPIM, TTL: 1, Payload: hello.Marshal()})
	p.say(packet.Message[packet.Greeting]{{Router: p.addr, Hold: time.Hour}})
	return p
}

func (p puppet) say(m protocol.Message) {
	p.Trace = nil
	p.link.Inject(mcast.Packet{Source: p.addr, Destination: packet.AllRouters(), Protocol: packet.Protocol, TTL: 1, Payload: m.Marshal()})
	p.Run(100 * time.Millisecond)
}

// request is for the shared tree, by way of some ports.
func (p puppet) request(code packet.Code, route ...*sim.Port) packet.Message[packet.Request] {
	rp := p.Ranges[0].RP
	q := packet.Request{Hold: time.Minute, Precedence: 1, Head: packet.Head{
		Code: code, Direction: packet.Reverse, Flow: packet.FlowID{Shared: true, Root: rp, Group: group}, Initiator: p.addr, Target: rp,
	}}
	for i, port := range route {
		q.Route = append(q.Route, packet.Hop{Addr: port.Addr, Cost: uint32(10 * (len(route) - i))})
	}
	return packet.Message[packet.Request]{q}
}
