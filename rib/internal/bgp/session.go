package bgp

import (
	"cmp"
	"context"
	"net/netip"
	"time"

	api "github.com/osrg/gobgp/v3/api"
)

const (
	defaultHoldTime = 90 * time.Second
	// After maxFailures in a row, dialing is left to GoBGP's slower pace.
	maxFailures = 10
	// A session that lasts for stableTime has its failures forgiven.
	stableTime = 10 * time.Second
)

// A session is the state of one configured neighbour.
type session struct {
	Neighbor
	// near means on the network of one of our links, up or down.
	near bool
	// attachment is how it can be reached now, and added how it could when
	// GoBGP was given it.
	attachment, added attachment

	failures    int
	established time.Time
	// prompt means that the peer will send its routes and mark their end, and
	// complete that it has.
	prompt, complete bool
	// stopDialing is nil unless a dial has begun since the last restart.
	stopDialing context.CancelFunc
}

// restart takes a neighbour away from GoBGP and, if it can be reached, adds it
// afresh. Nothing else makes GoBGP drop paths at once, or spares the five
// seconds for which it refuses connections after a failure.
func (s *Speaker) restart(n *session) {
	if n.stopDialing != nil {
		n.stopDialing()
		n.stopDialing = nil
	}
	if n.added != (attachment{}) {
		if err := s.server.DeletePeer(s.ctx, &api.DeletePeerRequest{Address: n.Address.String()}); err != nil {
			s.log.Debug("BGP neighbour was already deleted", "neighbor", n.Address, "error", err)
		}
		s.noteDown(n, "its link or route changed")
	}
	n.added = n.attachment
	if n.added == (attachment{}) {
		s.distance.Delete(n.Address)
		return
	}
	s.distance.Store(n.Address, n.added.distant)
	if err := s.server.AddPeer(s.ctx, &api.AddPeerRequest{Peer: s.peerConfig(n)}); err != nil {
		s.log.Error("cannot add a BGP neighbour", "neighbor", n.Address, "error", err)
	}
	s.expectRoutes(n)
}

func (s *Speaker) peerConfig(n *session) *api.Peer {
	hold := uint64(cmp.Or(n.HoldTime, defaultHoldTime) / time.Second)
	peer := &api.Peer{
		Conf: &api.PeerConf{NeighborAddress: n.Address.String(), PeerAsn: n.AS},
		Timers: &api.Timers{Config: &api.TimersConfig{
			ConnectRetry: 1, IdleHoldTimeAfterReset: 1, HoldTime: hold, KeepaliveInterval: hold / 3,
		}},
		// Never IPv4 multicast: GoBGP lets such a path overwrite the unicast one.
		AfiSafis: []*api.AfiSafi{{Config: &api.AfiSafiConfig{Family: ipv4Unicast, Enabled: true}}},
	}
	s.offerRestart(peer)
	leaveLoopsToPolicy(peer.Conf, n.AS != s.cfg.AS)
	if n.added.distant && n.AS != s.cfg.AS {
		peer.EbgpMultihop = &api.EbgpMultihop{Enabled: true, MultihopTtl: 255}
	}
	if n.added.distant && n.added.local.IsValid() {
		peer.Transport = &api.Transport{LocalAddress: n.added.local.String()}
	}
	return peer
}

// followState acts on a session's present state. The event that prompts it is
// only a hint, since it may be about a predecessor that has been deleted.
func (s *Speaker) followState(addr netip.Addr) {
	n := s.sessions[addr]
	if n == nil || n.added == (attachment{}) {
		return
	}
	var state *api.PeerState
	var helping bool
	err := s.server.ListPeer(s.ctx, &api.ListPeerRequest{Address: addr.String()}, func(p *api.Peer) {
		state, helping = p.GetState(), p.GetGracefulRestart().GetPeerRestarting()
	})
	if err != nil || state == nil {
		return
	}
	if state.GetSessionState() != api.PeerState_ACTIVE && n.stopDialing != nil {
		n.stopDialing()
	}
	switch now := state.GetSessionState(); {
	case now == api.PeerState_ESTABLISHED:
		s.readyToHelp(n, state)
		if n.established.IsZero() {
			n.established = time.Now()
			s.log.Info("BGP session up", "neighbor", addr, "as", n.AS)
		}
	// GoBGP also helps after its own notification that the hold time is over. If it is
	// right to, the peer will dial, and to restart the session would drop its routes.
	case helping && state.GetMessages().GetSent().GetNotification() == 0:
		s.noteDown(n, "the neighbour may be restarting, so its routes are kept")
	case now == api.PeerState_ACTIVE && n.established.IsZero():
		if n.stopDialing == nil && n.failures <= maxFailures {
			s.startDialing(n)
		}
	case now == api.PeerState_IDLE, now == api.PeerState_ACTIVE:
		s.noteDown(n, "the session ended")
		// A new session is idle too, for an instant, but has sent nothing.
		if state.GetAdminState() == api.PeerState_UP && state.GetMessages().GetSent().GetOpen() > 0 {
			s.noteFailure(n)
		}
	}
}

func (s *Speaker) noteDown(n *session, reason string) {
	if n.established.IsZero() {
		return
	}
	s.log.Info("BGP session down", "neighbor", n.Address, "reason", reason)
	if time.Since(n.established) >= stableTime {
		n.failures = 0
	}
	n.established = time.Time{}
}

func (s *Speaker) noteFailure(n *session) {
	n.failures++
	s.restart(n)
	if n.failures == maxFailures+1 {
		s.log.Warn("BGP session keeps failing; check the addresses and AS numbers at both ends", "neighbor", n.Address, "as", n.AS)
	}
}
