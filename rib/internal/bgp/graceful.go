package bgp

import (
	"net/netip"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	packet "github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"github.com/phloem-router/phloem/rib/internal/bgp/filter"
)

// Graceful restart, RFC 4724. GoBGP has it, with two gaps. As a helper it refuses
// connections for five seconds, which may be longer than the peer's routes are kept. And
// after its own restart it waits only for peers whose sessions are up, so the first is
// told that the routes of all the others are gone.
const (
	// A restarted speaker waits sessionWait for its sessions, and deferral for the
	// routes of those that came up.
	sessionWait = 3 * time.Second
	deferral    = time.Minute
	// settling is allowed for the routes of a peer that does not mark their end.
	settling = 200 * time.Millisecond
)

// Synced returns a channel that is closed once a restarted speaker has its routes
// back or has given up on some. For any other it is closed from the start.
func (s *Speaker) Synced() <-chan struct{} { return s.synced }

func (s *Speaker) offerRestart(peer *api.Peer) {
	if !s.cfg.GracefulRestart {
		return
	}
	for _, family := range peer.GetAfiSafis() {
		family.MpGracefulRestart = &api.MpGracefulRestart{Config: &api.MpGracefulRestartConfig{Enabled: true}}
	}
	peer.GracefulRestart = &api.GracefulRestart{
		Enabled: true, HelperOnly: s.cfg.RestartTime == 0, RestartTime: uint32(max(1, s.cfg.RestartTime/time.Second)),
		LocalRestarting: s.restarting && s.cfg.RestartTime > 0, DeferralTime: uint32(deferral / time.Second),
	}
}

// expectRoutes makes GoBGP wait for a peer's End-of-RIB before its session is up.
func (s *Speaker) expectRoutes(n *session) {
	if s.restarting {
		withMachine(s.server, n.key(), func(m machine) {
			for i := range m.AfiSafis {
				state := &m.AfiSafis[i].MpGracefulRestart.State
				state.Enabled, state.Received = true, true
			}
		})
	}
}

// readyToHelp is for a session that has come up.
func (s *Speaker) readyToHelp(n *session, state *api.PeerState) {
	n.negotiated = negotiated(state)
	withMachine(s.server, n.key(), func(m machine) {
		for i, family := range m.AfiSafis {
			// GoBGP would keep stale routes until an End-of-RIB that never comes.
			if afi, safi := packet.RouteFamilyToAfiSafi(family.State.Family); filter.Unicast(uint32(afi), uint32(safi))&n.negotiated == 0 {
				m.AfiSafis[i].MpGracefulRestart.State.Received = false
			}
		}
		if n.prompt = m.GracefulRestart.State.Enabled; n.prompt {
			*m.idleSeconds = 0
		}
	})
	// One that has restarted too may be waiting for us (section 4.1).
	const restartState = 0x08
	for _, packed := range state.GetRemoteCap() {
		var c api.GracefulRestartCapability
		if packed.UnmarshalTo(&c) == nil && c.GetFlags()&restartState != 0 {
			n.prompt = false
		}
	}
}

// An endOfRIB is a peer's word that it has sent all its routes of a family.
type endOfRIB struct {
	peer   netip.Addr
	family filter.Family
}

// finishRestart ends the deferral of our announcements if nobody is worth waiting for.
func (s *Speaker) finishRestart() {
	if !s.restarting {
		return
	}
	waited := time.Since(s.started)
	var missing []string
	for _, n := range s.sessions {
		up := !n.established.IsZero()
		switch {
		case n.negotiated != 0 && n.negotiated&^n.complete == 0 || n.near && n.added == (attachment{}) && n.discovery == nil:
		case up && !n.prompt && time.Since(n.established) >= settling:
		case up && waited < deferral, waited < sessionWait:
			return
		default:
			missing = append(missing, n.name())
		}
	}
	if missing != nil {
		s.log.Warn("going on without the routes of some BGP neighbours", "neighbors", missing)
	}
	s.restarting = false
	close(s.synced)
	for addr, n := range s.sessions {
		deferred := false
		withMachine(s.server, addr, func(m machine) {
			deferred, m.GracefulRestart.State.LocalRestarting = m.GracefulRestart.State.LocalRestarting, false
		})
		if deferred || n.outdated {
			n.outdated = false
			s.sendAgain(n)
		}
	}
}
