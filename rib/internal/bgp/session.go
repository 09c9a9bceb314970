package bgp

import (
	"cmp"
	"net/netip"
	"strconv"
	"time"

	api "github.com/osrg/gobgp/v3/api"

	"github.com/phloem-router/phloem/rib/internal/bgp/filter"
)

const (
	defaultHoldTime = 90 * time.Second
	// After maxFailures in a row, there are no more quick attempts to connect.
	maxFailures = 10
	// A session that lasts for stableTime has its failures forgiven.
	stableTime = 10 * time.Second
	// suspension is how long a neighbour that has exceeded max-prefixes is kept out.
	suspension = time.Minute
)

// A session is the state of one configured neighbour.
type session struct {
	Neighbor
	// near means on the network of one of our links, up or down.
	near bool
	// failed means that it is on that link, and known to be dead.
	failed bool
	// attachment is how it can be reached now, and added how it could when
	// GoBGP was given it.
	attachment, added attachment

	failures    int
	established time.Time
	// prompt means that the peer will send its routes and mark their end. It has done so
	// for the complete ones of the negotiated families.
	prompt               bool
	negotiated, complete filter.Family
	// noted are the families that it should have had when they were last looked at.
	noted filter.Family
	// outdated means that it has yet to be told of other next hops.
	outdated       bool
	suspendedUntil time.Time
	// discovery is nil unless it is named by its interface, and that is ready.
	discovery *discovery
}

// remote is the neighbour's address, or zero while that is not known.
func (n *session) remote() netip.Addr { return cmp.Or(n.Address, n.attachment.discovered) }

// wanted is the attachment that GoBGP should have the neighbour with.
func (n *session) wanted() attachment {
	if n.failed || time.Now().Before(n.suspendedUntil) {
		return attachment{}
	}
	return n.attachment
}

// suspend is for a neighbour that has exceeded max-prefixes. At once it would only do so again.
func (s *Speaker) suspend(addr netip.Addr) {
	n := s.sessions[addr]
	if n == nil {
		return
	}
	s.noteDown(n, "it exceeded max-prefixes, and is tried again in a minute")
	n.suspendedUntil = time.Now().Add(suspension)
	s.suspended.Store(addr, n.suspendedUntil)
	s.restart(n)
	time.AfterFunc(suspension, s.LinksChanged)
}

// restart takes a neighbour away from GoBGP and, if it can be reached, adds it
// afresh. Nothing else makes GoBGP drop paths at once, or spares the five
// seconds for which it refuses connections after a failure.
func (s *Speaker) restart(n *session) {
	if n.added != (attachment{}) {
		if err := s.server.DeletePeer(s.ctx, &api.DeletePeerRequest{Address: n.key().String()}); err != nil {
			s.log.Debug("BGP neighbour was already deleted", "neighbor", n.name(), "error", err)
		}
		if n.failed {
			s.noteDown(n, "its BFD session has failed")
		}
		s.noteDown(n, "its link or route changed")
	}
	s.removeTransport(n.key())
	n.added = n.wanted()
	if n.added == (attachment{}) {
		s.attachments.Delete(n.key())
		return
	}
	s.attachments.Store(n.key(), n.added)
	err := s.addTransport(s.transportFor(n))
	if err == nil {
		err = s.server.AddPeer(s.ctx, &api.AddPeerRequest{Peer: s.peerConfig(n)})
	}
	if err != nil {
		s.log.Error("cannot add a BGP neighbour", "neighbor", n.name(), "error", err)
	}
	s.expectRoutes(n)
}

func (s *Speaker) transportFor(n *session) *transport {
	t := &transport{
		key: n.key(), name: n.name(), remote: netip.AddrPortFrom(n.remote(), port), link: n.added.link,
		password: n.Password, localAS: s.cfg.AS, families: s.families(n.Neighbor), byInterface: n.byInterface(), external: n.External,
	}
	if n.Interface != "" { // Go remembers a name's index for a minute, even if the link is made anew.
		t.remote = netip.AddrPortFrom(n.remote().WithZone(strconv.Itoa(t.link)), port)
	}
	if n.byInterface() { // which knows us by the source of our advertisements
		t.local = n.added.local.WithZone(strconv.Itoa(t.link))
	}
	t.nextHops.Store(new(s.nextHops(n)))
	t.prefixes.SetLimit(n.MaxPrefixes)
	if n.added.distant {
		t.local, t.ttl = n.added.local, maxTTL
	} else if n.AS != s.cfg.AS {
		t.ttl = 1
	}
	return t
}

func (s *Speaker) peerConfig(n *session) *api.Peer {
	hold := uint64(cmp.Or(n.HoldTime, defaultHoldTime) / time.Second)
	peer := &api.Peer{
		Conf:      &api.PeerConf{NeighborAddress: n.key().String(), PeerAsn: n.AS},
		Transport: &api.Transport{PassiveMode: true},
		Timers: &api.Timers{Config: &api.TimersConfig{
			IdleHoldTimeAfterReset: 1, HoldTime: hold, KeepaliveInterval: hold / 3,
		}},
	}
	for f := range s.families(n.Neighbor).All {
		peer.AfiSafis = append(peer.AfiSafis, &api.AfiSafi{Config: &api.AfiSafiConfig{Family: apiFamily(f), Enabled: true}})
	}
	s.offerRestart(peer)
	leaveLoopsToPolicy(peer.Conf, n.AS != s.cfg.AS)
	if n.added.distant && n.AS != s.cfg.AS {
		peer.EbgpMultihop = &api.EbgpMultihop{Enabled: true, MultihopTtl: maxTTL}
	}
	if n.added.distant && n.added.local.IsValid() {
		peer.Transport.LocalAddress = n.added.local.String()
	}
	return peer
}

// followState acts on a session's present state. The event that prompts it is
// only a hint, since it may be about a predecessor that has been deleted.
func (s *Speaker) followState(addr netip.Addr) {
	if !addr.IsValid() || !s.routerID.IsValid() {
		return
	}
	var peer *api.Peer
	if err := s.server.ListPeer(s.ctx, &api.ListPeerRequest{Address: addr.String()}, func(p *api.Peer) { peer = p }); err != nil {
		return
	}
	n, t := s.sessions[addr], s.transportTo(addr)
	if n == nil {
		s.followAdded(addr, peer)
	}
	if n == nil || t == nil {
		return
	}
	state, helping := peer.GetState(), peer.GetGracefulRestart().GetPeerRestarting()
	if state.GetSessionState() != api.PeerState_ACTIVE {
		t.pauseDialing()
	}
	switch now := state.GetSessionState(); {
	case now == api.PeerState_ESTABLISHED:
		s.readyToHelp(n, state)
		if n.established.IsZero() {
			n.established = time.Now()
			s.log.Info("BGP session up", "neighbor", n.name(), "as", state.GetPeerAsn())
		}
	// GoBGP also helps after its own notification that the hold time is over. If it is
	// right to, the peer will dial, and to restart the session would drop its routes.
	case helping && state.GetMessages().GetSent().GetNotification() == 0:
		s.noteDown(n, "the neighbour may be restarting, so its routes are kept")
		if now == api.PeerState_ACTIVE {
			s.startDialing(t, 0, 0)
		}
	case now == api.PeerState_ACTIVE && n.established.IsZero():
		s.dialNeighbor(n, t)
	case now == api.PeerState_IDLE, now == api.PeerState_ACTIVE:
		s.noteDown(n, "the session ended")
		// A new session is idle too, for an instant, but has sent nothing.
		if state.GetAdminState() == api.PeerState_UP && state.GetMessages().GetSent().GetOpen() > 0 {
			s.noteFailure(n)
		} else if now == api.PeerState_ACTIVE {
			s.dialNeighbor(n, t)
		}
	}
}

func (s *Speaker) noteDown(n *session, reason string) {
	if n.established.IsZero() {
		return
	}
	s.log.Info("BGP session down", "neighbor", n.name(), "reason", reason)
	if time.Since(n.established) >= stableTime {
		n.failures = 0
	}
	n.established = time.Time{}
}

func (s *Speaker) noteFailure(n *session) {
	n.failures++
	s.restart(n)
	if n.failures == maxFailures+1 {
		s.log.Warn("BGP session keeps failing; check the addresses and AS numbers at both ends", "neighbor", n.name(), "as", n.AS)
	}
}
