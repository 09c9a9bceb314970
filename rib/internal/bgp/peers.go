package bgp

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	api "github.com/osrg/gobgp/v3/api"

	"github.com/phloem-router/phloem/internal/status"
)

// Peers describes the configured neighbours and any that the gobgp client has
// added, in order of address.
func (s *Speaker) Peers(ctx context.Context) ([]status.Peer, error) {
	if s.ctx.Err() != nil {
		return nil, errors.New("BGP has stopped")
	}
	peers := []status.Peer{}
	done := make(chan error, 1)
	go func() { // ListPeer waits for a busy GoBGP regardless of its context.
		done <- s.server.ListPeer(context.WithoutCancel(ctx), &api.ListPeerRequest{EnableAdvertised: true}, func(p *api.Peer) {
			peers = append(peers, describe(p))
		})
	}()
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case err := <-done:
		if err != nil {
			return nil, err
		}
	}
	listed := map[netip.Addr]int{}
	for i, p := range peers {
		listed[p.Address] = i
	}
	for _, n := range s.wanted.Load().Neighbors {
		key := n.key()
		value, discovering := s.discovered.Load(key)
		if discovering {
			n.Address = value.(netip.Addr)
		}
		if i, ok := listed[key]; ok {
			peers[i].Address, peers[i].Interface = n.Address, n.Interface
			continue
		}
		state := "link-down"
		if _, reachable := s.attachments.Load(key); reachable {
			state = "idle" // between two attempts
		} else if _, failed := s.failed.Load(key); failed {
			state = "bfd-down"
		} else if until, ok := s.suspended.Load(key); ok && time.Now().Before(until.(time.Time)) {
			state = "max-prefixes"
		} else if discovering && !n.Address.IsValid() {
			state = status.Discovering
		}
		peers = append(peers, status.Peer{Address: n.Address, Interface: n.Interface, AS: n.AS, State: state})
	}
	slices.SortFunc(peers, func(a, b status.Peer) int {
		return cmp.Or(a.Address.Compare(b.Address), cmp.Compare(a.Interface, b.Interface))
	})
	return peers, nil
}

func describe(p *api.Peer) status.Peer {
	state := p.GetState().GetSessionState()
	peer := status.Peer{
		Address: parseAddr(p.GetState().GetNeighborAddress()),
		AS:      p.GetConf().GetPeerAsn(),
		State:   strings.ToLower(state.String()),
	}
	if state != api.PeerState_ESTABLISHED {
		return peer
	}
	peer.Uptime = status.SecondsOf(time.Since(p.GetTimers().GetState().GetUptime().AsTime()).Truncate(time.Second))
	for _, family := range p.GetAfiSafis() {
		peer.Received += family.GetState().GetReceived()
		peer.Advertised += family.GetState().GetAdvertised()
	}
	return peer
}
