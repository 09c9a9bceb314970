package bgp

import (
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/rib/internal/ndp"
	"github.com/phloem-router/phloem/rib/internal/table"
)

// A neighbour that is named by its interface is whichever router advertises itself there.

const (
	// trialTime is how long an address has to bring a session up before another may take its place.
	trialTime = 2 * time.Second
	// answerTime is how long the peer of a session that is up has to answer a solicitation, once another
	// router has been heard. A router may hold its advertisement back for 3.5 s (RFC 4861, section 6.2.6).
	answerTime = 4 * time.Second
)

// A discovery lasts for as long as its link is up and has the local address.
type discovery struct {
	link       int
	local      netip.Addr
	advertiser *ndp.Advertiser

	// peer is zero until a router has been heard.
	peer     netip.Addr
	chosenAt time.Time
	// doubtedAt is when another router was first heard since the peer last was, or zero.
	doubtedAt time.Time
}

// An advertisement is the news that a router is on a neighbour's link.
type advertisement struct {
	key, from netip.Addr
	link      int
}

// attachByInterface also keeps the neighbour's discovery in line with the links.
func (s *Speaker) attachByInterface(n *session) attachment {
	var before netip.Addr
	if n.discovery != nil {
		before = n.discovery.local
	}
	ours, _ := attach(n.Neighbor, before, s.links)
	if d := n.discovery; d != nil && (d.link != ours.link || d.local != ours.local) {
		s.stopDiscovery(n)
	}
	if n.discovery == nil && ours.link != 0 {
		s.startDiscovery(n, ours)
	}
	if n.discovery == nil || !n.discovery.peer.IsValid() {
		return attachment{}
	}
	ours.discovered = n.discovery.peer
	return ours
}

func (s *Speaker) startDiscovery(n *session, ours attachment) {
	key := n.key()
	advertiser, err := ndp.Start(ours.link, ours.local, func(from netip.Addr) {
		select {
		case s.advertised <- advertisement{key, from, ours.link}:
		default: // It will be repeated.
		}
	})
	if err != nil {
		s.warn(n.name(), "cannot look for a BGP neighbour; trying again every second", "error", err)
		time.AfterFunc(retryDelay, s.LinksChanged)
		return
	}
	n.discovery = &discovery{link: ours.link, local: ours.local, advertiser: advertiser}
	s.discovered.Store(key, netip.Addr{})
}

func (s *Speaker) stopDiscovery(n *session) {
	if n.discovery != nil {
		n.discovery.advertiser.Stop()
		n.discovery = nil
		s.discovered.Delete(n.key())
	}
}

// followAdvertisement reports whether the neighbour has another address now.
func (s *Speaker) followAdvertisement(a advertisement) bool {
	n := s.sessions[a.key]
	if n == nil || n.discovery == nil || n.discovery.link != a.link || s.isOwn(a) {
		return false
	}
	d := n.discovery
	changed := d.consider(a.from, !n.established.IsZero(), time.Now())
	if changed {
		s.log.Info("found a BGP neighbour", "neighbor", n.name(), "address", a.from)
		s.discovered.Store(a.key, a.from)
	}
	if changed || n.established.IsZero() { // It refuses our connections until it has heard us.
		d.advertiser.Advertise()
	}
	if !d.doubtedAt.IsZero() {
		d.advertiser.Solicit()
	}
	return changed
}

// isOwn is true of what another of this router's interfaces has sent. A neighbour may well have an
// address that we have on another link, so only the link's own count.
func (s *Speaker) isOwn(a advertisement) bool {
	return slices.ContainsFunc(s.links, func(l table.Link) bool { return l.Index == a.link && l.Has(a.from) })
}

// consider takes a router that has been heard, and reports whether it has become the peer.
func (d *discovery) consider(from netip.Addr, established bool, now time.Time) bool {
	switch {
	case from == d.peer:
		d.doubtedAt = time.Time{}
		return false
	case d.doubtedAt.IsZero():
		d.doubtedAt = now
	}
	if d.peer.IsValid() && (established && now.Sub(d.doubtedAt) < answerTime || now.Sub(d.chosenAt) < trialTime) {
		return false
	}
	d.peer, d.chosenAt, d.doubtedAt = from, now, time.Time{}
	return true
}
