package router

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/phloem-router/phloem/internal/explain"
	"github.com/phloem-router/phloem/internal/notify"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/rib"
	"github.com/phloem-router/phloem/router/internal/bfd"
	"github.com/phloem-router/phloem/router/internal/config"
)

const defaultBFDSessions = 512

// bfdState joins BFD to the engine and the RIB.
type bfdState struct {
	// service is nil until an interface has had BFD.
	service atomic.Pointer[bfd.Service]
	// failed holds the dead next hops. The RIB is given them outside the loop, since an edit can take long.
	failed        atomic.Pointer[[]rib.Path]
	failedChanged chan struct{}

	// The rest is the loop's. followed is what the service was last configured from.
	followed bfdInputs
	// listening ends the wait for data on each link from which the router may be cut off.
	listening map[int]context.CancelFunc
}

type bfdInputs struct {
	version    uint64
	config     *config.Config
	relearning bool
}

// followBFD passes on what the engine wants, and whom it has given up.
func (r *router) followBFD() error {
	inputs := bfdInputs{r.engine.BFDVersion(), r.config, r.takeover != nil}
	if inputs.version == 0 || inputs == r.bfd.followed {
		return nil
	}
	if r.bfd.followed = inputs; r.bfd.service.Load() == nil {
		service, err := bfd.Start(bfd.Options{Clock: r.now, VRF: r.vrf, Lease: r.leaser.limit, PortTaken: func() {
			r.log.Warn("another program, such as FRR's bfdd, has UDP port 3784; " + explain.BFDSharing)
		}})
		if err != nil {
			return err
		}
		service.Permit(r.lease.end)
		r.bfd.service.Store(service)
	}

	c := bfd.Config{Links: r.bfdLinks(), Limit: cmp.Or(r.config.BFDSessions, defaultBFDSessions)}
	var failed []rib.Path
	var alone []int
	peers := r.engine.BFDPeers()
	for _, p := range peers {
		switch link := c.Links[p.Interface]; {
		case link == nil:
		case len(p.Failed) == 0:
			key := bfd.Key{Interface: p.Interface, Local: p.Local, Peer: p.Address}
			c.Peers = append(c.Peers, bfd.Peer{Key: key, Discriminator: p.Discriminator, Generation: p.Generation})
		default:
			for _, addr := range p.Failed {
				failed = append(failed, rib.Path{Interface: p.Interface, NextHop: addr})
			}
			isOther := func(other mcast.BFDPeer) bool {
				return other.Interface == p.Interface && other.Address != p.Address && other.Address.Is4() == p.Address.Is4() && !other.Address.IsMulticast()
			}
			if link.PointToPoint && !slices.ContainsFunc(peers, isOther) { // and so is the next hop of routes that name none
				failed = append(failed, rib.Path{Interface: p.Interface})
			}
			if p.Alone {
				alone = append(alone, p.Interface)
			}
		}
	}
	// A crashed router's program cannot be held to a short lease.
	if c.Peers = append(c.Peers, r.bgpPeers(c.Links)...); inputs.relearning {
		c.Links, c.Peers = nil, nil
	}
	r.bfd.service.Load().Configure(c)
	r.bfd.failed.Store(&failed)
	notify.Send(r.bfd.failedChanged)
	r.listenForData(alone)
	return nil
}

func (r *router) bfdLinks() map[int]*bfd.Link {
	links := map[int]*bfd.Link{}
	for index, p := range r.ports {
		if i := p.given; p.forwards() && i.Settings.BFD != (mcast.BFD{}) {
			links[index] = &bfd.Link{
				Name: i.Name, Interval: i.Settings.BFD.Interval, Multiplier: i.Settings.BFD.Multiplier,
				Addresses: i.Addresses, Peers: i.Peers, Allowed: i.Settings.Neighbors, PointToPoint: len(p.link.MAC) != 6,
			}
		}
	}
	return links
}

// bgpPeers lists the BGP neighbours on those links, which need not run PIM.
func (r *router) bgpPeers(links map[int]*bfd.Link) (peers []bfd.Peer) {
	if r.config.BGP == nil {
		return nil
	}
	for _, n := range r.config.BGP.Neighbors {
		for index, l := range links {
			if key, onLink := l.Toward(index, n.Address); onLink && cmp.Or(n.Interface, l.Name) == l.Name {
				peers = append(peers, bfd.Peer{Key: key})
			}
		}
	}
	return peers
}

// listenForData tells the engine of the next packet on each of some links. If it cannot listen, the link counts as working.
func (r *router) listenForData(links []int) {
	for index, cancel := range r.bfd.listening {
		if !slices.Contains(links, index) {
			cancel()
			delete(r.bfd.listening, index)
		}
	}
	for _, index := range links {
		if r.bfd.listening[index] != nil {
			continue
		}
		ctx, cancel := context.WithCancel(context.Background())
		r.bfd.listening[index] = cancel
		go func() {
			_ = bfd.AwaitData(ctx, index)
			_ = r.inLoop(ctx, func() error { // it fails only when the wait is over
				if ctx.Err() == nil {
					cancel()
					delete(r.bfd.listening, index)
					r.engine.SawData(index)
				}
				return nil
			})
		}()
	}
}

// takeBFDChanges gives the engine the sessions' news.
func (r *router) takeBFDChanges() {
	for _, c := range r.bfd.service.Load().Changes() {
		if c.Late > 0 {
			r.limited.Warn("forwarding has paused, because BFD did not run in time", "late", c.Late.Round(time.Millisecond))
			continue
		}
		message := "BFD session down"
		if c.Event.Kind == status.BFDUp {
			message = "BFD session up"
		}
		r.events.Info(message, "interface", c.Event.Interface, "peer", c.Event.Peer, "reason", c.Event.Reason)
		if r.observe(c.Event); c.Decides {
			r.engine.SetBFD(c.Interface, c.Event.Peer, c.Failed)
		}
	}
	if r.restart.state.BFD != r.leaser.isLimited() {
		r.lease.renewNow() // which saves the restart state
	}
}

func (r *router) passFailedHops() { r.rib.SetFailed(*r.bfd.failed.Load()) }

func (r *router) closeBFD() error {
	r.listenForData(nil)
	if service := r.bfd.service.Load(); service != nil {
		return service.Close()
	}
	return nil
}

// reportBFD adds to the engine's report, outside the loop.
func (r *router) reportBFD(ctx context.Context, topic status.Topic, report *status.Report) error {
	service := r.bfd.service.Load()
	if topic == status.BFD {
		report.BFD = &status.BFDState{Sessions: []status.BFDSession{}}
	}
	if service == nil || topic != status.BFD && topic != status.Counters && topic != status.Limits {
		return nil
	}
	own, err := service.Report(ctx)
	switch topic {
	case status.BFD:
		report.BFD = &own.State
	case status.Counters:
		report.Counters = append(report.Counters, own.Counters...)
	default:
		report.Limits = append(report.Limits, own.Limit)
	}
	return err
}

// inspectBFD returns nil on a router that has none.
func (r *router) inspectBFD(ctx context.Context, group netip.Addr) *status.BFDState {
	var report status.Report
	if r.bfd.service.Load() == nil || r.reportBFD(ctx, status.BFD, &report) != nil {
		return nil
	}
	report.BFD.Sessions = slices.DeleteFunc(report.BFD.Sessions, func(s status.BFDSession) bool { return s.Peer.Is6() != group.Is6() })
	return report.BFD
}
