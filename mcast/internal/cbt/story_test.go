package cbt_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

var (
	ip, prefix    = netip.MustParseAddr, netip.MustParsePrefix
	group, other  = ip("239.1.1.1"), ip("239.2.2.2")
	groupState    = codec.StateOf(netip.Addr{}, group)
	allCBTRouters = ip("224.0.0.15")
)

const second = time.Second

// A story is a small network whose first router is the core of 239.0.0.0/8.
type story struct {
	*sim.Network
	t     *testing.T
	core  *sim.Router
	links map[*sim.Port]*mcast.Settings
}

func newStory(t *testing.T) *story { return newSeededStory(t, 1) }

func newSeededStory(t *testing.T, seed uint64) *story {
	s := &story{Network: sim.New(seed), t: t, links: map[*sim.Port]*mcast.Settings{}}
	s.core = s.router()
	s.Ranges = []mcast.Range{{Groups: prefix("239.0.0.0/8"), Mode: "cbt", RP: s.coreAddr()}}
	return s
}

func (s *story) coreAddr() netip.Addr { return s.core.Loopback.Addr() }

func (s *story) router() *sim.Router {
	r := s.AddRouter()
	r.Settings = func(p *sim.Port, settings *mcast.Settings) { *settings = *s.settings(p) }
	return r
}

// settings take effect at the next start or reload.
func (s *story) settings(p *sim.Port) *mcast.Settings {
	if s.links[p] == nil {
		s.links[p] = new(mcast.DefaultSettings())
	}
	return s.links[p]
}

// below adds a router and its link to another.
func (s *story) below(parent *sim.Router) (*sim.Router, *sim.Link) {
	r := s.router()
	return r, s.AddLink(parent, r)
}

func (s *story) hostAt(r *sim.Router) *sim.Host { return s.AddLink(r).AddHost(3) }

func (s *story) begin() {
	s.Start()
	s.Run(10 * second)
	s.Trace = nil
}

func (s *story) join(hosts ...*sim.Host) {
	for _, h := range hosts {
		h.Join(group)
	}
	s.Run(second)
}

// border sets what the domain of a host asks for, and lets quits take effect.
func (s *story) border(beyond *sim.Host, wishes ...mcast.CBTBorder) {
	p := beyond.Link.Ports[0]
	s.settings(p).CBT.Border = wishes
	p.Router.Reload()
	s.Run(7 * second)
}

func single(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, 32) }

// carries requires that of three packets each is once on these links, and on no other but the sender's.
func (s *story) carries(from *sim.Host, to netip.Addr, links ...*sim.Link) {
	s.t.Helper()
	stream := from.Stream(to, 3, 100*time.Millisecond)
	s.Run(second / 2)
	for _, l := range s.Links {
		want := 0
		if l == from.Link || slices.Contains(links, l) {
			want = 1
		}
		for i, copies := range stream.Packets {
			if copies[l] != want {
				s.t.Fatalf("at %v %s carried %d copies of %s's packet %d to %s, want %d", s.Now(), l.Name, copies[l], from.Name, i, to, want)
			}
		}
	}
}

type sent struct {
	*codec.Message
	at       time.Duration
	from, to netip.Addr
}

// sent lists the traced messages of a type on a link, or with nil those that were routed.
func (s *story) sent(l *sim.Link, t codec.Type) (found []sent) {
	for _, each := range s.Trace {
		if m, err := codec.Parse(each.Packet.Payload); err == nil && each.Packet.Protocol == codec.Protocol && each.Link == l && m.Type == t {
			found = append(found, sent{m, each.At, each.Packet.Source, each.Packet.Destination})
		}
	}
	return found
}

func (s *story) wantSent(l *sim.Link, t codec.Type, count int) []sent {
	s.t.Helper()
	found := s.sent(l, t)
	if len(found) != count {
		s.t.Fatalf("at %v there were %d messages of type %d, want %d: %v", s.Now(), len(found), t, count, found)
	}
	return found
}

// wantGaps requires the messages to follow each other at these intervals.
func (s *story) wantGaps(messages []sent, gaps ...time.Duration) {
	s.t.Helper()
	var got []time.Duration
	for i := 1; i < len(messages); i++ {
		got = append(got, messages[i].at-messages[i-1].at)
	}
	if !slices.Equal(got, gaps) {
		s.t.Fatalf("the gaps between the messages were %v, want %v", got, gaps)
	}
}

func (s *story) tunnelled() (packets int) {
	for _, each := range s.Trace {
		if each.Packet.Protocol == 4 {
			packets++
		}
	}
	return packets
}

// lose has every router miss the messages of some types, and no others.
func (s *story) lose(types ...codec.Type) {
	s.Block = func(each sim.Sent, _ *sim.Router) bool {
		return each.Packet.Protocol == codec.Protocol && slices.Contains(types, codec.Type(each.Packet.Payload[0]&0x0f))
	}
}

// say puts a message on a link as if from a router, for all but that one to hear.
func (s *story) say(l *sim.Link, from, to netip.Addr, m codec.Message) {
	m.Origin = from
	l.Inject(mcast.Packet{Source: from, Destination: to, Protocol: codec.Protocol, TTL: 1, Payload: m.Marshal()})
	s.Run(50 * time.Millisecond)
}

// wantCache compares a router's entries, each as "SOURCE GROUP STATE", with "*" for what is absent.
func (s *story) wantCache(r *sim.Router, want ...string) {
	s.t.Helper()
	var got []string
	for _, e := range r.Report(status.CBT).CBT.Entries {
		if len(e.Children) > 0 {
			got = append(got, strings.NewReplacer("invalid Prefix", "*", "/32", "").Replace(fmt.Sprint(e.Source, " ", e.Group, " ", e.State)))
		}
	}
	if !slices.Equal(got, want) {
		s.t.Fatalf("at %v %s has %q, want %q", s.Now(), r.Name, got, want)
	}
}

func (s *story) wantDR(l *sim.Link, dr *sim.Router) {
	s.t.Helper()
	for _, p := range l.Ports {
		if !p.Router.Running() {
			continue
		}
		links := p.Router.Report(status.CBT).CBT.Links
		got := links[slices.IndexFunc(links, func(row status.CBTLink) bool { return row.Interface == l.Name })]
		if got.DR != dr.On(l).Addr || got.IsDR != (p.Router == dr) {
			s.t.Fatalf("at %v %s has %+v, want %s as DR", s.Now(), p.Router.Name, got, dr.Name)
		}
	}
}

func (s *story) wantDropped(r *sim.Router, protocol, reason string, want uint64) {
	s.t.Helper()
	var got uint64
	for _, c := range r.Report(status.Counters).Counters {
		if c.Protocol == protocol && c.Event == "dropped" && c.Detail == reason {
			got = c.Packets
		}
	}
	if got != want {
		s.t.Fatalf("%s dropped %d as %s, want %d: %v", r.Name, got, reason, want, r.Report(status.Counters).Counters)
	}
}

// A line is core - middle - leaf, with a host at each.
type line struct {
	*story
	middle, leaf         *sim.Router
	upper, lower         *sim.Link
	top, between, bottom *sim.Host
}

func newLine(t *testing.T) *line {
	l := &line{story: newStory(t)}
	l.middle, l.upper = l.below(l.core)
	l.leaf, l.lower = l.below(l.middle)
	l.top, l.between, l.bottom = l.hostAt(l.core), l.hostAt(l.middle), l.hostAt(l.leaf)
	l.begin()
	return l
}

func (l *line) reachesBottom(to netip.Addr) {
	l.t.Helper()
	l.carries(l.top, to, l.upper, l.lower, l.bottom.Link)
}

// A lan has four routers, whose addresses go upstream in this order. The first two are leaves with a
// host each, and the others have links to the core. All routes across the LAN lead to near.
type lan struct {
	*story
	first, second, near, far *sim.Router
	link, nearWay, farWay    *sim.Link
	top, local, one, two     *sim.Host
}

func newLAN(t *testing.T) *lan {
	l := &lan{story: newStory(t)}
	l.first, l.second = l.router(), l.router()
	l.near, l.nearWay = l.below(l.core)
	l.far, l.farWay = l.below(l.core)
	l.link = l.AddLink(l.first, l.second, l.near, l.far)
	l.far.On(l.farWay).SetCost(15)
	l.top, l.local, l.one, l.two = l.hostAt(l.core), l.link.AddHost(3), l.hostAt(l.first), l.hostAt(l.second)
	return l
}

func (l *lan) ledBy(dr *sim.Router) *lan {
	l.settings(dr.On(l.link)).CBT.Preference = 1
	l.begin()
	l.wantDR(l.link, dr)
	return l
}

func packetOf(from, to netip.Addr, ttl int) mcast.Packet {
	return mcast.Packet{Source: from, Destination: to, Protocol: 17, TTL: ttl, Payload: make([]byte, 8)}
}

func tunnelOf(from, to netip.Addr, packet []byte) mcast.Packet {
	return mcast.Packet{Source: from, Destination: to, Protocol: 4, TTL: 64, Payload: packet}
}
