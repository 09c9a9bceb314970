package survey

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/words"
	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// A hop is a link, in the direction of the packets.
type hop struct{ from, to topology.Endpoint }

// Follow goes by the packets that were heard on the links, and uses Phloem's state only to name a cause.
func (s *Survey) Follow(from, to string) report.Trace {
	t := s.followLinks(from, to)
	if t.Arrives || !s.AllPhloem() || t.Problem.Cause == notSent || t.Problem.Cause == linkLoss {
		return t
	}
	// Beyond the last link that has packets, the routers know the path better.
	predicted := s.Predict(from, to)
	if predicted.Arrives || t.Problem.Cause == notReceived && predicted.Problem.Cause != "no-member" {
		return t
	}
	predicted.ByPackets, predicted.Sent, predicted.Received = s.Members[to], t.Sent, t.Received
	for i, h := range predicted.Hops {
		if far, linked := s.Lab.Peer(topology.Endpoint{Node: h.Router, Interface: h.In}); linked && predicted.ByPackets {
			predicted.Hops[i].Packets = new(uint64(s.Packets[far]))
		}
	}
	return predicted
}

// The causes that the packets show by themselves.
const (
	notSent     = "not-sent"
	notReceived = "not-received"
	linkLoss    = "link-loss"
)

// isShort reports whether a count lacks some of the packets that were sent.
func (s *Survey) isShort(packets int) bool { return packets == 0 || packets < s.Sent && !s.Inexact }

func (s *Survey) followLinks(from, to string) report.Trace {
	t := report.Trace{From: from, To: to, Group: s.Group, Source: s.Source, ByPackets: true, Sent: s.Sent, Hops: []report.Hop{}}
	if !s.Members[to] {
		t.Problem = s.noMember(to)
		return t
	}
	links := s.likeliestPath(from, to)
	if links == nil {
		t.Problem = status.Problem{Cause: "broken-path", Text: fmt.Sprintf("No links lead from %s to %s.", from, to), Mend: `See "phloem lab draw".`}
		return t
	}
	// last is the hop that the packets reach and do not leave.
	silent, last := slices.IndexFunc(links, func(h hop) bool { return s.Packets[h.from] == 0 }), -1
	final := links[len(links)-1]
	if silent < 0 && s.isShort(s.Packets[final.from]) {
		silent = slices.IndexFunc(links, func(h hop) bool { return s.isShort(s.Packets[h.from]) })
	}
	var path []crossing
	for i := 1; i < len(links); i++ {
		in, out := links[i-1], links[i]
		n := s.Lab.Node(in.to.Node)
		if !n.IsRouter() && i != silent {
			continue
		}
		if i == silent {
			last = len(path)
		}
		c := crossing{Router: s.routerOrBlank(n), in: s.layer3(in.to), out: s.layer3(out.from), tunnel: s.tunnelAt(out.from)}
		c.transit = c.tunnel != "" && s.tunnelAt(in.from) != ""
		path, t.Hops = append(path, c), append(t.Hops, report.Hop{
			Router: n.Name, Software: n.Runs(), Opaque: n.Opaque, In: in.to.Interface, Out: out.from.Interface,
			Registers: c.tunnel == report.Register, Tunnel: c.tunnel == report.Tunnel, Packets: new(uint64(s.Packets[in.from])),
		})
	}
	if t.Received = s.Packets[final.from]; s.Delivered != nil {
		t.Received = *s.Delivered
	}
	switch t.Arrives = !s.isShort(t.Received); {
	case t.Arrives:
	case silent < 0:
		t.Problem = status.Problem{
			Cause: notReceived, Interface: final.to.Interface, Text: fmt.Sprintf("The packets reach %s, and its kernel drops them.", final.to),
			Mend: fmt.Sprintf("On %s, check the firewall and the tc filters, that rp_filter has a route to %s, and that the receiver has joined on that interface.", to, s.Source),
		}
	case s.Sent == 0 || silent == 0 && s.isShort(s.Left[links[0].from]):
		t.Hops, t.Problem = t.Hops[:0], status.Problem{
			Cause: notSent, Text: fmt.Sprintf("No packet leaves %s.", links[0].from), Mend: "Check that the link is up, and the host's routes and firewall.",
		}
	case s.Left[links[silent].from] > s.Packets[links[silent].from] && !s.Inexact:
		lossy := links[silent]
		t.Problem = status.Problem{
			Cause: linkLoss, Text: fmt.Sprintf("Of %s that left %s, %d came to %s.", words.Count(s.Left[lossy.from], "packet"), lossy.from, s.Packets[lossy.from], lossy.to),
			Mend: "Check that both ends are up and have the same MTU, and that no XDP program drops the packets.",
		}
	case silent > 0:
		at, problem := s.locateFault(path, last, to)
		t.Router, t.Hops, t.Sentences, t.Problem = path[at].Name, t.Hops[:at+1], path[at].Sentences, problem
	}
	return t
}

// locateFault finds the cause of packets that get as far as the hop last.
func (s *Survey) locateFault(path []crossing, last int, to string) (int, status.Problem) {
	if i, p := s.firstProblem(path, to); i >= 0 {
		return i, p
	}
	// A Join that is missing is missing at every hop upstream, so the last such hop is the one.
	for i := len(path) - 1; i >= last; i-- {
		switch p := s.missingJoin(path[i]); {
		case p.Cause == "no-join" && i+1 < len(path) && !path[i+1].explains():
			next := path[i+1]
			return i + 1, status.Problem{
				Cause: p.Cause, Interface: next.in, Text: fmt.Sprintf("No packets come to %s, because no Join has gone from there to %s.", next.in, path[i].Name),
				Mend: fmt.Sprintf("On %s, check that PIM runs on %s and %s, %s where the receiver is, and that the RP and the routes are those of %s.",
					next.Name, next.in, next.out, s.membership(), path[i].Name),
			}
		case p.Cause != "":
			return i, p
		}
	}
	c := path[last]
	p := status.Problem{
		Cause: "not-forwarded", Interface: c.out, Text: fmt.Sprintf("Packets arrive on %s, and none leave by %s.", c.in, c.out),
		Mend: fmt.Sprintf("On %s, check that PIM runs on both, %s where the receiver is, the RP and the route to the source, and that a request has come on %s. "+
			"Check the sender's TTL too.", c.Name, s.membership(), c.out),
	}
	if s.Left[topology.Endpoint{Node: c.Name, Interface: c.out}] > 0 {
		p.Text = fmt.Sprintf("Packets arrive on %s, and only some leave by %s.", c.in, c.out)
	}
	if !s.Lab.Node(c.Name).IsRouter() {
		p.Mend = fmt.Sprintf("Check that both are up, and are ports of one bridge. If %s snoops %s, it needs a querier.", c.Name, s.membership())
	}
	return last, p
}

func (s *Survey) routerOrBlank(n *topology.Node) *Router {
	if r := s.Routers[n.Name]; r != nil {
		return r
	}
	blank := &Router{Name: n.Name}
	if n.Answers() {
		blank.Sentences = []string{"The router is not running."}
	}
	return blank
}

// layer3 returns the interface by which a router knows a link's end: its bridge, if it is a port.
func (s *Survey) layer3(end topology.Endpoint) string {
	for _, other := range s.routersOn(end) {
		if other.Node == end.Node {
			return other.Interface
		}
	}
	return end.Interface
}

// tunnelAt returns that in which the packets leave by a link's end, or "" if any leave as they are.
func (s *Survey) tunnelAt(end topology.Endpoint) string {
	if forms := s.Carried[end]; len(forms) > 0 && (forms[0] == report.Register || forms[0] == report.Tunnel) {
		return forms[0]
	}
	return ""
}

// likeliestPath returns the links from one host to another, or nil if there are none. It takes
// those that carry the packets, and where none do, those that the routers' state points to.
func (s *Survey) likeliestPath(from, to string) []hop {
	type route struct {
		cost  int
		links []hop
	}
	best := map[string]route{from: {}}
	for queue := []string{from}; len(queue) > 0; queue = queue[1:] {
		at := queue[0]
		for _, link := range s.Lab.Links {
			for side, end := range link.Ends {
				h := hop{end, link.Ends[1-side]}
				if end.Node != at || at == to || h.to.Node == to && s.tunnelAt(end) != "" {
					continue
				}
				if old, known := best[h.to.Node]; !known || best[at].cost+s.cost(h) < old.cost {
					best[h.to.Node] = route{best[at].cost + s.cost(h), append(slices.Clone(best[at].links), h)}
					queue = append(queue, h.to.Node)
				}
			}
		}
	}
	return best[to].links
}

func (s *Survey) cost(h hop) int {
	const native, wrapped, silent, offTree = 1, 2, 1 << 10, 1 << 20
	switch {
	case s.tunnelAt(h.from) != "":
		return wrapped
	case s.Left[h.from] > 0:
		return native
	}
	// Packets come to a router from its upstream side, or going upstream from another.
	receiver, sender := s.Routers[h.to.Node], s.Routers[h.from.Node]
	switch {
	case receiver == nil || s.isUpstream(h.to, s.Source) || sender != nil && s.isUpstream(h.from, netip.Addr{}):
		return silent
	case sender == nil:
		return silent * 3 / 2
	}
	return offTree
}

func (s *Survey) isUpstream(end topology.Endpoint, source netip.Addr) bool {
	path, _ := s.Routers[end.Node].upstream(source)
	return path.Interface == s.layer3(end)
}
