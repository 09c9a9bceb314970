package bfd

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
)

// tolerance is how late the table may run before it takes itself to have been halted.
const tolerance = 10 * time.Millisecond

// A conn carries the packets of one session.
type conn interface {
	send(packet) error
	close()
}

// A datagram is one that has come for the port.
type datagram struct {
	Key
	ttl     int
	payload []byte
}

type counter struct{ event, detail string }

// A table holds the sessions. It has no socket or goroutine, and reads no clock but the one that it is given.
type table struct {
	clock func() time.Duration
	open  func(Key) (conn, error)
	// lease is given each new end of it, and changed what the engine has to know.
	lease     func(end time.Duration)
	changed   func(Change)
	checkPort func()

	config          Config
	all             []*session
	byKey           map[Key]*session
	byDiscriminator map[uint32]*session
	counters        map[counter]uint64
	unwatched       int
	refused         uint64
	portTaken       bool

	now, wakeAt time.Duration
	// permitted is until when packets may be sent.
	permitted time.Duration
	leaseEnd  time.Duration
}

func (t *table) init() {
	t.byKey, t.byDiscriminator, t.counters = map[Key]*session{}, map[uint32]*session{}, map[counter]uint64{}
	t.leaseEnd, t.wakeAt = Never, Never
}

// advance begins a round. Time for which the router was halted is not held against the peers, which may have shared its fate.
func (t *table) advance() {
	due := max(t.wakeAt, t.now)
	t.now = t.clock()
	for _, s := range t.all {
		if halt := t.now - due; halt > tolerance && s.expiry != Never {
			if s.expiry += halt; halt > s.detection/3 { // and may be slower to recover
				s.expiry = max(s.expiry, t.now+s.detection)
			}
		}
		s.checkTrust(t.now)
	}
}

// finish ends a round, in which all packets that had come by some time have been read. It returns when the next is due.
func (t *table) finish(readUntil time.Duration) time.Duration {
	t.wakeAt = t.now + slowInterval
	for i := len(t.all) - 1; i >= 0; i-- {
		s := t.all[i]
		if s.expiry <= readUntil {
			s.expire()
		}
		if t.tidy(s) {
			continue
		}
		if s.due() <= t.now {
			s.sendPeriodic()
		}
		if t.wakeAt = min(t.wakeAt, s.expiry, s.due()); s.isHeld() {
			t.wakeAt = min(t.wakeAt, s.heldUntil)
		}
	}
	t.renewLease()
	return t.wakeAt
}

// tidy reports whether it has removed the session.
func (t *table) tidy(s *session) bool {
	idle := s.state != up && !s.failed && t.now-s.since >= lingering
	switch {
	case idle && !s.wanted && (s.state == adminDown || s.expiry == Never):
		t.remove(s, "nobody wants it")
		t.admitWanted()
		return true
	case idle && s.kind == status.BFDFollowed && t.now > s.otherUntil:
		s.stopFollowing("the other program's session has ended")
	case s.conn == nil && !s.sends() && t.now-s.lastSent >= slowInterval:
		s.lastSent = t.now
		s.conn, s.err = t.open(s.Key)
	}
	return false
}

func (t *table) configure(c Config) {
	t.config = c
	wanted, neighbors := map[Key]bool{}, map[Key]uint32{}
	for _, p := range c.Peers {
		if wanted[p.Key] = true; p.Generation != 0 {
			neighbors[Key{Interface: p.Interface, Peer: p.Peer}] = p.Generation
		}
	}
	for _, s := range slices.Clone(t.all) {
		link := c.Links[s.Interface]
		if generation, known := neighbors[Key{Interface: s.Interface, Peer: s.Peer}]; known {
			if s.generation != 0 && generation != s.generation {
				s.forgive("the neighbour has restarted")
			}
			s.generation = generation
		}
		// One that has only just come back may outrun its Hello.
		switch returning := s.failed || s.failures > 0 && t.now-s.since < lingering; {
		case link == nil || !s.Local.IsMulticast() && !link.owns(s.Local):
			s.end("BFD no longer runs on its link")
		case s.wanted && !wanted[s.Key] && !returning, !wanted[s.Key] && !link.allows(s.Peer):
			s.end("the peer is no longer a neighbour")
		default:
			if s.link, s.wanted = link, wanted[s.Key]; s.state != adminDown {
				s.advertise()
			}
		}
	}
	t.admitWanted()
}

// end takes the session down administratively (section 6.8.16).
func (s *session) end(reason string) {
	if s.wanted = false; s.state != adminDown {
		s.enter(adminDown, disabled, reason)
	}
}

func (t *table) admitWanted() {
	t.unwatched = 0
	for _, p := range t.config.Peers {
		s := t.byKey[p.Key]
		if s != nil && (s.state == adminDown || p.Discriminator != 0 && p.Discriminator != s.headDiscriminator()) {
			t.remove(s, "it begins again")
			s = nil
		}
		if s == nil && !t.makeRoom() {
			t.unwatched++
			t.refused++
		} else if s == nil {
			t.add(p).wanted = true
		}
	}
}

func (s *session) headDiscriminator() uint32 {
	if s.kind == status.BFDHead {
		return s.mine
	}
	return s.remote
}

// makeRoom is for a neighbour. It may drop a session that is nobody's, and then the one that failed first.
func (t *table) makeRoom() bool {
	if len(t.all) < t.config.Limit {
		return true
	}
	var victim *session
	for _, s := range t.all {
		if !s.wanted && s.state != up && (victim == nil || victim.failed && (!s.failed || s.since < victim.since)) {
			victim = s
		}
	}
	if victim != nil {
		t.remove(victim, "the limit on sessions is reached")
	}
	return len(t.all) < t.config.Limit
}

func (t *table) add(p Peer) *session {
	s := &session{
		Key: p.Key, table: t, kind: status.BFDSingleHop, link: t.config.Links[p.Interface], generation: p.Generation,
		remoteState: down, remoteRx: time.Microsecond, expiry: Never, trust: trust{trustedUntil: Never},
	}
	switch {
	case p.Peer.IsMulticast():
		s.kind, s.mine = status.BFDHead, p.Discriminator
	case p.Local.IsMulticast():
		s.kind, s.remote = status.BFDTail, p.Discriminator
	default:
		for s.mine == 0 || t.byDiscriminator[s.mine] != nil {
			s.mine = rand.Uint32() &^ 1 // a head's is odd
		}
		t.byDiscriminator[s.mine] = s
	}
	t.all, t.byKey[s.Key] = append(t.all, s), s
	s.conn, s.err = t.open(s.Key)
	s.enter(down, noDiagnostic, "the peer has yet to answer")
	s.listenFirst()
	return s
}

func (t *table) remove(s *session, reason string) {
	if s.forgive(reason); s.conn != nil {
		s.conn.close()
	}
	if t.byDiscriminator[s.mine] == s {
		delete(t.byDiscriminator, s.mine)
	}
	delete(t.byKey, s.Key)
	t.all = slices.DeleteFunc(t.all, func(other *session) bool { return other == s })
}

// receive is the first half of section 6.8.6, with the rules of RFC 5881.
func (t *table) receive(d datagram) {
	s := t.byKey[d.Key]
	if s == nil && t.portTaken && !t.isForUs(d) {
		return
	}
	p, drop := parse(d.payload)
	if drop == "" {
		drop = t.deliver(d, p)
	}
	if s != nil {
		s.dropped = drop
	}
	if drop != "" {
		t.count("dropped", drop)
	} else {
		t.count("received", "control")
	}
}

func (t *table) isForUs(d datagram) bool {
	p, drop := parse(d.payload)
	return drop == "" && t.byDiscriminator[p.yours] != nil
}

func (t *table) deliver(d datagram, p packet) (drop string) {
	s, named := t.byKey[d.Key], t.byDiscriminator[p.yours]
	switch {
	case d.ttl != hopLimit:
		return "bad-ttl"
	case p.has(flagMultipoint) != d.Local.IsMulticast():
		return "wrong-destination"
	case p.has(flagMultipoint) && (s == nil || s.remote != p.mine):
		return "no-session"
	case p.has(flagMultipoint):
		s.receiveFromHead(p)
	case named != nil && named.Interface == d.Interface:
		if named.kind == status.BFDSingleHop {
			named.receive(p)
		}
	case p.yours != 0:
		if s == nil || !s.overhear(p) {
			return "no-session"
		}
	case s == nil:
		return t.accept(d, p)
	case t.portTaken && (s.kind == status.BFDFollowed || t.now < s.mute || s.state == up && p.mine != s.remote):
		s.overhear(p)
	default:
		s.receive(p)
	}
	return ""
}

// accept begins a session with a peer that is no neighbour, such as the next hop of a static route.
func (t *table) accept(d datagram, p packet) (drop string) {
	switch link := t.config.Links[d.Interface]; {
	case link == nil || p.state == adminDown || !link.owns(d.Local) || !link.reaches(d.Peer):
		return "no-session"
	case !link.allows(d.Peer):
		return "neighbor-filter"
	case len(t.all) >= t.config.Limit:
		t.refused++
		return "session-limit"
	}
	t.add(Peer{Key: d.Key}).receive(p)
	return ""
}

func (t *table) count(event, detail string) { t.counters[counter{event, detail}]++ }

// tell passes on a session's news. A peer has failed while any session with it has.
func (t *table) tell(s *session, decides bool) {
	c := Change{Interface: s.Interface, Decides: decides, Event: status.Event{Kind: status.BFDDown, Interface: s.link.Name, Peer: s.Peer, Reason: s.reason}}
	if s.state == up {
		c.Event.Kind = status.BFDUp
	}
	c.Failed = slices.ContainsFunc(t.all, func(other *session) bool {
		return other.failed && other.Interface == s.Interface && other.Peer == s.Peer
	})
	t.changed(c)
}

func (t *table) late(by time.Duration) { t.changed(Change{Late: by}) }

func (t *table) report() Report {
	r := Report{
		State: status.BFDState{Sessions: []status.BFDSession{}, PortTaken: t.portTaken, Unwatched: t.unwatched},
		Limit: status.Limit{Name: "bfd-sessions", Limit: t.config.Limit, Used: new(len(t.all)), Refused: t.refused},
	}
	for _, s := range t.all {
		r.State.Sessions = append(r.State.Sessions, s.status())
	}
	slices.SortFunc(r.State.Sessions, func(a, b status.BFDSession) int {
		return cmp.Or(cmp.Compare(a.Interface, b.Interface), a.Peer.Compare(b.Peer), a.Local.Compare(b.Local))
	})
	for _, c := range slices.SortedFunc(maps.Keys(t.counters), func(a, b counter) int {
		return cmp.Or(cmp.Compare(b.event, a.event), cmp.Compare(a.detail, b.detail))
	}) {
		r.Counters = append(r.Counters, status.Counter{Protocol: "bfd", Event: c.event, Detail: c.detail, Packets: t.counters[c]})
	}
	return r
}

func holds(networks []netip.Prefix, addr netip.Addr) bool {
	return slices.ContainsFunc(networks, func(p netip.Prefix) bool { return p.Contains(addr) })
}

func (l *Link) owns(addr netip.Addr) bool {
	return slices.ContainsFunc(l.Addresses, func(p netip.Prefix) bool { return p.Addr() == addr })
}

func (l *Link) reaches(peer netip.Addr) bool {
	isNetwork := func(p netip.Prefix) bool { return p.Addr().Is4() && !p.IsSingleIP() }
	unnumbered := l.PointToPoint || peer.Is4() && !slices.ContainsFunc(l.Addresses, isNetwork)
	return !l.owns(peer) && (holds(l.Addresses, peer) || holds(l.Peers, peer) || unnumbered && peer.IsGlobalUnicast())
}

func (l *Link) allows(peer netip.Addr) bool { return l.Allowed == nil || holds(l.Allowed, peer) }

// Toward returns the key of a session with an address, if that is on the link.
func (l *Link) Toward(index int, peer netip.Addr) (Key, bool) {
	at := slices.IndexFunc(l.Addresses, func(p netip.Prefix) bool { return p.Contains(peer) })
	if at < 0 && holds(l.Peers, peer) {
		at = slices.IndexFunc(l.Addresses, func(p netip.Prefix) bool { return p.Addr().Is4() == peer.Is4() && !p.Addr().IsLinkLocalUnicast() })
	}
	if at < 0 || l.owns(peer) {
		return Key{}, false
	}
	return Key{index, l.Addresses[at].Addr(), peer}, true
}
