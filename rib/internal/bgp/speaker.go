// Package bgp runs GoBGP inside the process and feeds its paths to the table.
//
// GoBGP speaks the protocol and knows nothing of the machine. This package adds
// what a router needs beside that: sessions that follow their links, announced
// networks that follow the interfaces, and the TCP connections, of which GoBGP hears
// only what package filter lets through. One goroutine makes every call that
// changes GoBGP's configuration, so callers never wait for it.
package bgp

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/server"

	"github.com/phloem-router/phloem/internal/notify"
	"github.com/phloem-router/phloem/rib/internal/bgp/filter"
	"github.com/phloem-router/phloem/rib/internal/table"
)

const (
	port = 179
	// stopTimeout bounds the wait for peers that no longer read.
	stopTimeout = 3 * time.Second
	// retryDelay is the wait after a failure to start listening.
	retryDelay = time.Second
	// minLinger is ample for those who watch GoBGP to take their leave.
	minLinger = time.Second
)

// A Speaker is the embedded GoBGP and the goroutine that manages it.
type Speaker struct {
	// Of cfg, only AS, RouterID and VRF may be read outside the goroutine.
	cfg    Config
	wanted atomic.Pointer[Config]
	log    *slog.Logger
	// warnings remembers those that warn has logged.
	warnings *logger
	// edit runs a function with sole access to the table.
	edit   func(func(*table.Table))
	server *server.BgpServer
	socket *socket

	ctx     context.Context
	cancel  context.CancelFunc
	stopped chan struct{}

	linksChanged, routesChanged chan struct{}
	stateChanged                chan netip.Addr
	completed                   chan endOfRIB
	exceeded                    chan netip.Addr // max-prefixes
	synced                      chan struct{}
	// anyDistant is set while some neighbour is on none of our networks.
	anyDistant atomic.Bool
	// attachments holds that of each neighbour that can be reached, by its key.
	attachments sync.Map
	// suspended holds the keys of the neighbours that have exceeded max-prefixes.
	suspended sync.Map
	// failed holds the keys of those that are known to be dead.
	failed sync.Map
	// discovered holds, by key, the address of each neighbour that has a discovery. It is zero at first.
	discovered sync.Map
	advertised chan advertisement

	// transports holds a *transport for the key of each of GoBGP's peers.
	transports sync.Map
	// accepted is where GoBGP takes connections.
	accepted chan *net.TCPConn
	// relays counts the goroutines that accept, dial and relay.
	relays sync.WaitGroup
	pacing sync.Mutex
	// lagsUntil is a time.Duration since started.
	lagsUntil atomic.Int64

	// The rest belongs to the goroutine.
	routerID   netip.Addr // zero until GoBGP has started
	listeners  map[filter.Family]*net.TCPListener
	links      []table.Link
	sessions   map[netip.Addr]*session
	announced  map[netip.Prefix]bool
	restarting bool
	restarted  bool // stays set
	started    time.Time
}

// New returns a Speaker that is yet to start. It may be told things already.
func New(cfg Config, restarting bool, log *slog.Logger, edit func(func(*table.Table))) (*Speaker, error) {
	if err := cfg.Check(); err != nil {
		return nil, err
	}
	s := &Speaker{
		cfg: cfg, log: log, warnings: newLogger(log), edit: edit,
		exceeded: make(chan netip.Addr), advertised: make(chan advertisement, 64), accepted: make(chan *net.TCPConn, 64),
		stopped:      make(chan struct{}),
		linksChanged: make(chan struct{}, 1), routesChanged: make(chan struct{}, 1),
		stateChanged: make(chan netip.Addr, 64), completed: make(chan endOfRIB, 64),
		synced: make(chan struct{}), restarting: restarting, restarted: restarting, started: time.Now(),
		sessions:  map[netip.Addr]*session{},
		announced: map[netip.Prefix]bool{},
		listeners: map[filter.Family]*net.TCPListener{},
	}
	s.wanted.Store(&cfg)
	if !restarting {
		close(s.synced)
	}
	return s, nil
}

// Start opens the client socket and, if a router ID can be had yet, the BGP port.
func (s *Speaker) Start() (err error) {
	s.ctx, s.cancel = context.WithCancel(context.Background())
	if s.server, s.socket, err = newServer(s.ctx, s.cfg.Socket, s.log, s.intercept); err != nil {
		s.cancel()
		return fmt.Errorf("bgp: %w", err)
	}
	if err = s.watch(); err == nil {
		err = s.followLinks()
	}
	if err != nil {
		close(s.stopped)
		return errors.Join(fmt.Errorf("bgp: %w", err), s.Close())
	}
	go s.run()
	return nil
}

// Close takes leave of the peers of a Speaker that was started. Their paths
// stay in the table.
func (s *Speaker) Close() error {
	s.cancel()
	err := s.socket.remove()
	done := make(chan struct{})
	go func() {
		defer close(done)
		<-s.stopped
		for _, l := range s.listeners {
			_ = l.Close()
		}
		for _, n := range s.sessions {
			s.stopDiscovery(n)
		}
		dismissPeers(s.server, stopTimeout)
		s.transports.Range(func(addr, _ any) bool {
			s.removeTransport(addr.(netip.Addr))
			return true
		})
		s.relays.Wait()
		stopServer(s.server, s.linger())
	}()
	select {
	case <-done:
		return err
	case <-time.After(stopTimeout):
		return errors.Join(err, fmt.Errorf("bgp: sessions were still closing after %s", stopTimeout))
	}
}

// linger is how long GoBGP's own goroutines and timers may yet call on it, once it has stopped.
func (s *Speaker) linger() time.Duration {
	if s.restarted { // which sets timers
		return deferral + minLinger
	}
	return minLinger
}

// stopServer also ends the goroutine that runs Serve, which has no way to return. Whoever
// called on GoBGP after that would wait for ever, so it is left to linger.
func stopServer(s *server.BgpServer, linger time.Duration) {
	s.Stop()
	time.AfterFunc(linger, func() { endServer(s) })
}

// dismissPeers deletes every peer, and waits for their goroutines. GoBGP's own Stop
// clears the global settings while those may still be reading an UPDATE against them.
func dismissPeers(s *server.BgpServer, patience time.Duration) {
	ctx := context.Background()
	// These fail only if GoBGP has not started, or the peer has gone already.
	_ = s.ListPeer(ctx, &api.ListPeerRequest{}, func(p *api.Peer) {
		_ = s.DeletePeer(ctx, &api.DeletePeerRequest{Address: p.GetState().GetNeighborAddress()})
	})
	for end := time.Now().Add(patience); runningPeers(s) > 0 && time.Now().Before(end); {
		time.Sleep(time.Millisecond)
	}
}

// LinksChanged says that the table has new links. It does not block.
func (s *Speaker) LinksChanged() { notify.Send(s.linksChanged) }

// RoutesChanged says that the table has new routes. It does not block.
func (s *Speaker) RoutesChanged() {
	if s.anyDistant.Load() {
		notify.Send(s.routesChanged)
	}
}

func (s *Speaker) run() {
	defer close(s.stopped)
	defer func() {
		if s.restarting {
			close(s.synced)
		}
	}()
	var lastFailure string
	for {
		var err error
		var review <-chan time.Time
		if s.finishRestart(); s.restarting {
			review = time.After(settling / 2)
		}
		select {
		case <-review:
		case <-s.ctx.Done():
			return
		case <-s.linksChanged:
			err = s.followLinks()
		case <-s.routesChanged:
			err = s.followRoutes()
		case addr := <-s.stateChanged:
			s.followState(addr)
		case a := <-s.advertised:
			if s.followAdvertisement(a) {
				err = s.followLinks()
			}
		case addr := <-s.exceeded:
			s.suspend(addr)
		case end := <-s.completed:
			if n := s.sessions[end.peer]; n != nil {
				n.complete |= end.family
			}
		}
		if err != nil {
			if err.Error() != lastFailure {
				s.log.Error("cannot start BGP; trying again every second", "error", err)
			}
			lastFailure = err.Error()
			time.AfterFunc(retryDelay, s.LinksChanged)
		}
	}
}

// watch subscribes to session states and to every path that import policy lets
// through. GoBGP's best paths would not do: it chooses them without knowing
// whether their next hops can be reached.
func (s *Speaker) watch() error {
	request := &api.WatchEventRequest{
		Peer: &api.WatchEventRequest_Peer{},
		Table: &api.WatchEventRequest_Table{
			Filters: []*api.WatchEventRequest_Table_Filter{
				{Type: api.WatchEventRequest_Table_Filter_POST_POLICY}, {Type: api.WatchEventRequest_Table_Filter_EOR},
			},
		},
	}
	return s.server.WatchEvent(s.ctx, request, func(event *api.WatchEventResponse) {
		if addr, err := netip.ParseAddr(event.GetPeer().GetPeer().GetState().GetNeighborAddress()); err == nil {
			tell(s, s.stateChanged, addr)
		}
		s.learn(event.GetTable().GetPaths())
		s.noteLag(event.GetTable().GetPaths())
		for _, p := range event.GetTable().GetPaths() {
			if p.GetNlri() == nil {
				tell(s, s.completed, endOfRIB{parseAddr(p.GetNeighborIp()), familyOf(p.GetFamily())})
			}
		}
	})
}

func tell[T any](s *Speaker, c chan T, news T) {
	select {
	case c <- news:
	case <-s.ctx.Done():
	}
}

func (s *Speaker) followLinks() error {
	s.followConfig()
	s.edit(func(t *table.Table) { s.links = t.Links() })
	anyDistant := false
	for _, n := range s.sessions {
		if n.byInterface() {
			n.attachment, n.near = s.attachByInterface(n), true
		} else {
			n.attachment, n.near = attach(n.Neighbor, n.attachment.local, s.links)
		}
		anyDistant = anyDistant || !n.near
	}
	s.anyDistant.Store(anyDistant)
	err := s.followRoutes()
	if s.routerID.IsValid() {
		s.announce()
	}
	return err
}

// followRoutes gives GoBGP the neighbours that can be reached, and no others.
func (s *Speaker) followRoutes() error {
	s.edit(func(t *table.Table) {
		for _, n := range s.sessions {
			if !n.near {
				n.attachment = s.attachDistant(n.Neighbor, t.Reach(n.Address))
			}
			if n.failed = t.HasFailed(table.Hop{Interface: n.attachment.link, NextHop: n.remote()}); n.failed {
				s.failed.Store(n.key(), nil)
			} else {
				s.failed.Delete(n.key())
			}
		}
	})
	if !s.routerID.IsValid() {
		id := s.chooseRouterID()
		if !id.IsValid() {
			return nil
		}
		if err := s.startGoBGP(id); err != nil {
			return err
		}
		// A peer that is turned away after a restart of ours would drop the routes that it has kept.
		defer s.startAccepting(s.listeners[filter.IPv4])
		s.announce()
	}
	opened, err := s.listenIPv6()
	if opened != nil {
		defer s.startAccepting(opened)
	}
	for addr, n := range s.sessions {
		if n.wanted() != n.added && s.listeners[filter.FamilyOf(addr)] != nil {
			n.failures = 0
			s.restart(n)
		} else if t := s.transportTo(addr); t != nil {
			s.followFamilies(n, t)
		}
	}
	return err
}

func (s *Speaker) startGoBGP(id netip.Addr) error {
	listener, err := s.listen(filter.IPv4)
	if err != nil {
		return err
	}
	if err := s.configureGoBGP(id); err != nil {
		return errors.Join(err, listener.Close(), s.server.StopBgp(s.ctx, &api.StopBgpRequest{}))
	}
	s.routerID, s.listeners[filter.IPv4] = id, listener
	s.log.Info("BGP started", "as", s.cfg.AS, "router-id", id)
	return nil
}

func (s *Speaker) configureGoBGP(id netip.Addr) error {
	err := s.server.StartBgp(s.ctx, &api.StartBgpRequest{Global: &api.Global{
		Asn: s.cfg.AS, RouterId: id.String(), ListenPort: -1,
		Families: []uint32{0, 1}, // IPv4 and IPv6 unicast
		// The path that is passed on should be one that the table would choose.
		RouteSelectionOptions: &api.RouteSelectionOptionsConfig{AlwaysCompareMed: true},
	}})
	if err != nil {
		return err
	}
	if !setAcceptQueue(s.server, s.accepted) {
		return errors.New("this version of GoBGP cannot be handed connections")
	}
	return s.addPolicies()
}
