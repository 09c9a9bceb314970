// Package autorp is Auto-RP, which has no RFC. Candidates announce their ranges to one group. A mapping
// agent chooses an RP for each range, and sends the result to another, on which every router listens.
//
// Dense mode floods the two groups, so this package only hears what arrives and sends what is its own.
package autorp

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

const (
	protocolUDP, port = 17, 496
	// publicationSpacing keeps a flood of messages from having the ranges chosen anew after each.
	publicationSpacing = 100 * time.Millisecond
)

// Reasons for dropping a message, or a part of one.
const (
	agentFilter     = "agent-filter"
	candidateFilter = "candidate-filter"
	badRP           = "bad-rp"
	badRange        = "bad-range"
	onlyV1          = "pim-version"
	outdated        = "outdated"
	ownAddress      = "own-address"
)

// A Router has the three roles.
type Router struct {
	env      *protocol.Env
	settings *Settings
	// Every router keeps the announcements too, for a new neighbour.
	announcements, mappings table
	losses                  losses

	candidate candidate
	agent     agent
	replay    replay

	publish     func([]rpmap.Learned)
	publication timers.Timer
	publishedAt time.Duration
}

// New returns the protocol.
func New(env *protocol.Env) any {
	r := &Router{env: env, settings: &Settings{}, publishedAt: -publicationSpacing}
	r.announcements = table{router: r, kind: Announcement, changed: r.agent.hurry}
	r.mappings = table{router: r, kind: Mapping, changed: func() { r.publication.Lower(r.until(r.publishedAt + publicationSpacing)) }}
	r.publication.Init(env.Timers, r.publishMappings)
	r.candidate.init(r)
	r.agent.init(r)
	r.replay.init(r)
	r.Review()
	return r
}

func (r *Router) now() time.Duration { return r.env.Timers.Now() }

func (r *Router) until(moment time.Duration) time.Duration { return max(0, moment-r.now()) }

func (r *Router) table(t Type) *table {
	if t == Announcement {
		return &r.announcements
	}
	return &r.mappings
}

// IPProtocols is that of protocol.PacketHandler.
func (r *Router) IPProtocols() []protocol.IPProtocol {
	return []protocol.IPProtocol{{
		Number: protocolUDP, Port: port, Name: "auto-rp", Group: Announcement.Group(), SecondGroup: Mapping.Group(),
		Parse: func(b []byte) (protocol.Message, error) { return Parse(b) },
		Hear:  func(e protocol.Envelope, m protocol.Message) string { return r.hear(e, m.(*Message)) },
	}}
}

// Enabled is that of protocol.PacketHandler.
func (r *Router) Enabled() bool { return r.settings.IsOn() }

// Publish is that of protocol.RPSource.
func (r *Router) Publish(publish func([]rpmap.Learned)) { r.publish = publish }

func (r *Router) publishMappings() {
	var learned []rpmap.Learned
	for e := range r.mappings.entries() {
		for _, g := range e.Ranges {
			l := rpmap.Learned{Mapping: rpmap.Mapping{Range: g.Groups, Mode: g.Mode}, AutoRP: true}
			if rpmap.HasRP(g.Mode) {
				l.RP = e.Addr
			}
			learned = append(learned, l)
		}
	}
	r.publishedAt = r.now()
	r.publish(learned)
}

// Review is that of protocol.Reviewer.
func (r *Router) Review() { r.configure(protocol.Find[*Settings](r.env.Settings)) }

// Stop is that of protocol.Stopper.
func (r *Router) Stop() {
	r.configure(&Settings{})
	r.publication.Stop()
}

// configure has the roles say their last words under the old settings.
func (r *Router) configure(s *Settings) {
	if !s.IsOn() {
		r.candidate.withdraw()
	}
	if s.Agent != r.settings.Agent {
		r.agent.resign()
	}
	if r.settings = s; !s.IsOn() {
		r.announcements.retain("Auto-RP is switched off", nil)
		r.mappings.retain("Auto-RP is switched off", nil)
		r.replay.stop()
		if r.losses = (losses{}); r.publication.Running() {
			r.publication.Set(0)
		}
		return
	}
	r.mappings.retain(`"agents" does not name its agent`, func(e *entry, _ Range) bool { return s.believes(e.sender.from) })
	r.announcements.retain(`"accept" does not allow it`, func(e *entry, g Range) bool { return s.accepts(e.Addr, g.Groups) })
	r.candidate.hurry()
	r.agent.review()
}

// LinkUp is that of protocol.LinkObserver. A role begins when the router gets its address.
func (r *Router) LinkUp(l *protocol.Link) { r.LinkChanged(l) }

// LinkDown is that of protocol.LinkObserver.
func (r *Router) LinkDown(l *protocol.Link) { r.LinkChanged(l) }

// LinkChanged is that of protocol.LinkObserver.
func (r *Router) LinkChanged(*protocol.Link) {
	r.candidate.hurry()
	r.agent.hurry()
}

// hear takes a message by whichever link it comes, and from anyone: the sender may be many hops away.
func (r *Router) hear(e protocol.Envelope, m *Message) (drop string) {
	a := arrival{from: e.From, link: e.Link.Index, ttl: e.TTL - 1}
	defer func() { r.noteRefusal(m.Type, a, drop) }()
	switch {
	case e.To != m.Type.Group():
		return protocol.WrongDestination
	case r.env.Owns(e.From):
		return ownAddress
	case e.Link.Denies(fib.In, e.From, e.To, 0):
		drop = protocol.Boundary
	case m.Type == Mapping && !r.settings.believes(e.From):
		drop = agentFilter
	default:
		return r.take(a, m)
	}
	for _, rp := range m.RPs {
		r.noteLoss(m.Type, e.From, rp, drop)
	}
	return drop
}

// take stores what is usable of a message, and says what was wrong with the rest.
func (r *Router) take(a arrival, m *Message) (drop string) {
	t := r.table(m.Type)
	if t.isOutdated(a, m.HoldTime) {
		return outdated
	}
	var usable []RP
	for _, rp := range m.RPs {
		r.losses.Forget(lossKey{m.Type, a.from, rp.Addr})
		kept, reason := r.usablePart(m.Type, rp)
		if reason != "" {
			drop = cmp.Or(drop, reason)
			r.noteLoss(m.Type, a.from, without(rp, kept.Ranges), reason)
		}
		if at := slices.IndexFunc(usable, func(other RP) bool { return other.Addr == rp.Addr }); at < 0 {
			usable = append(usable, kept)
		} else {
			usable[at].Ranges = append(usable[at].Ranges, kept.Ranges...)
		}
	}
	t.store(a, m.HoldTime, usable)
	if m.Type == Mapping && slices.ContainsFunc(usable, func(rp RP) bool { return len(rp.Ranges) > 0 }) {
		r.agent.hearOther(a.from, m.HoldTime)
	}
	return drop
}

func (r *Router) usablePart(t Type, rp RP) (kept RP, drop string) {
	all := r.env.Family.AllGroups()
	switch kept.Addr = rp.Addr; {
	case !r.env.Family.IsRoot(rp.Addr):
		return kept, badRP
	case rp.OnlyV1:
		return kept, onlyV1
	}
	for _, g := range rp.Ranges {
		if g.Groups.Bits() < all.Bits() && g.Groups.Overlaps(all) { // as from a prefix list that permits any
			g.Groups = all
		}
		switch {
		case !r.env.Family.IsGroups(g.Groups):
			drop = badRange
		case t == Announcement && !r.settings.accepts(rp.Addr, g.Groups):
			drop = candidateFilter
		default:
			kept.Ranges = append(kept.Ranges, g)
		}
	}
	return kept, drop
}

// transmit sends on one link, or if that is nil on all.
func (r *Router) transmit(l *protocol.Link, from netip.Addr, ttl int, m *Message) {
	r.env.Transmit(protocol.Dispatch{Protocol: protocolUDP, Link: l, From: from, To: m.Type.Group(), TTL: ttl}, m)
}
