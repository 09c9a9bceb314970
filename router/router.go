// Package router is the running appliance. It joins the RIB and the multicast
// engine to the links, sockets and data plane of a Linux system.
package router

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/gaissmai/bart"
	"golang.org/x/sync/errgroup"

	"github.com/phloem-router/phloem/internal/ratelog"
	"github.com/phloem-router/phloem/internal/recent"
	"github.com/phloem-router/phloem/internal/vrf"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/rib"
	"github.com/phloem-router/phloem/router/internal/bfd"
	"github.com/phloem-router/phloem/router/internal/config"
	"github.com/phloem-router/phloem/router/internal/dataplane"
	"github.com/phloem-router/phloem/router/internal/feed"
	"github.com/phloem-router/phloem/router/internal/firewall"
	"github.com/phloem-router/phloem/router/internal/links"
	"github.com/phloem-router/phloem/router/internal/localjoins"
	"github.com/phloem-router/phloem/router/internal/restart"
	"github.com/phloem-router/phloem/router/internal/sockets"
	"github.com/phloem-router/phloem/router/internal/vtep"
)

// Options says how to run a router.
type Options struct {
	// ConfigFile is the path of the configuration.
	ConfigFile string
	// Socket is the path of the control socket, or empty for the default.
	Socket string
	// Dataplane overrides the configuration's choice unless it is empty.
	Dataplane string
	// Reload may be nil. Each value received makes the router read its file again.
	Reload <-chan struct{}
	// Log may be nil. The router waits for its handler, which should therefore never block.
	Log *slog.Logger
}

// Check validates the text of a configuration, which name labels in errors.
func Check(name string, data []byte) error {
	_, err := config.Parse(name, data)
	return err
}

// CheckFile validates the configuration in a file.
func CheckFile(path string) error {
	_, err := config.Load(path)
	return err
}

// Schema returns a JSON Schema of the configuration, for editors.
func Schema() string { return config.Schema() }

// A router serves one VRF, and belongs to the goroutine that runs its loop. The exception is the holder of changing,
// who does what is slow about links and reloads. It alone changes the configuration, the plane and the
// ports, by way of the loop, and so may read those at any time.
type router struct {
	name     string // of the VRF, and empty for the default one
	files    string // how the names of its files start
	vrf      vrf.VRF
	config   *config.Config
	digest   string // of config
	log      *slog.Logger
	limited  *ratelog.Logger
	events   *slog.Logger // for what a flapping link can repeat without end
	started  time.Time
	debug    *atomic.Bool
	ipv6     atomic.Bool // config.IPv6, for other goroutines
	feed     *feed.Feed
	unsent   recent.Log[destination, refusedSend]
	services services
	ingress  ingress
	cleared  baseline

	firewall firewall.Reader // for any goroutine but the loop's

	sockets *sockets.Sockets
	plane   dataplane.Plane
	links   members
	rib     *rib.RIB
	engine  *mcast.Engine
	watched bart.Lite // the addresses of which the engine asks the RIB

	owners  *owners
	ports   ports
	merged  map[int]int // by the index of an interface, that of the port which stands for it
	hellos  map[sender]*hellos
	replica *dataplane.Replica // of the tables, while a reload prepares another plane

	changing   chan struct{}   // a lock, held by whoever has put a value in it
	relink     chan struct{}   // has the ports looked at again
	reattach   atomic.Bool     // has every port given to the plane again
	ribLinks   []rib.Interface // as the RIB has them, in the order of their indexes
	phantoms   phantoms
	loopback   links.Loopback
	vteps      vtep.Filter
	localJoins *localjoins.Watcher
	// misplaced holds, by name, what has been logged of the interfaces that are in another VRF.
	misplaced map[string]string
	// hasLoopbackNetwork has the ports looked at again when a bidirectional tree changes.
	hasLoopbackNetwork atomic.Bool
	linkEvent          bool // one has come of which the RIB has not been told

	looping      bool
	clock        time.Duration // the engine's
	busy         bool          // the engine has work left
	routesHeld   bool          // until a reload's new ports have started
	longestStall time.Duration

	lease    lease
	leaser   leaser
	bfd      bfdState
	restart  restartState
	takeover *takeover     // nil unless a predecessor's program is forwarding
	broken   error         // why the data plane took no more changes
	stopped  chan struct{} // closed when the loop takes no more requests
	requests chan func()   // run by the loop on behalf of other goroutines
	undo     []func() error
}

// newRouter makes that of a VRF's device, or for the zero Link that of the default VRF.
func (p *process) newRouter(device links.Link, c *config.Config, events *feed.Feed) *router {
	r := &router{
		name:     device.Name,
		files:    p.options.fileOf(device.Name),
		config:   c,
		digest:   digest(c),
		log:      p.log,
		started:  time.Now(),
		debug:    &p.debug,
		feed:     events,
		owners:   &p.owners,
		hellos:   map[sender]*hellos{},
		changing: make(chan struct{}, 1),
		relink:   make(chan struct{}, 1),
		stopped:  make(chan struct{}),
		requests: make(chan func()),
	}
	r.vrf = vrf.VRF{Device: device.Index, Table: device.Table, Member: r.links.has, Route: r.egress}
	r.links.device, r.services.shared = device.Index, &p.shared
	r.links.configure(c)
	r.bfd.failedChanged, r.bfd.listening = make(chan struct{}, 1), map[int]context.CancelFunc{}
	r.changing <- struct{}{} // until the loop has started the ports
	if r.name != "" {
		r.log = r.log.With("vrf", r.name)
	}
	r.limited, r.events = ratelog.New(r.log, r.now), ratelog.Bounded(r.log, r.now)
	r.ingress = ingress{changed: make(chan struct{}, 1), limited: ratelog.New(r.log, r.now), log: ratelog.Bounded(r.log, r.now)}
	return r
}

// run routes until the context ends or the router fails, and then says goodbye to the neighbours.
func (r *router) run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return onEach(ctx, r.ingress.changed, func() { r.followIngress() }) })
	group.Go(func() error { return onEach(ctx, r.bfd.failedChanged, r.passFailedHops) })
	group.Go(func() error { return r.watchLinks(ctx) })
	group.Go(func() error { return r.watchFirewall(ctx) })
	group.Go(func() error { return r.loop(ctx) })
	return group.Wait()
}

// close removes what the router has added, however far it got.
func (r *router) close() (err error) {
	for _, undo := range slices.Backward(r.undo) {
		err = errors.Join(err, undo())
	}
	return err
}

// onEach calls f for each value, until the channel is closed or the context ends.
func onEach(ctx context.Context, values <-chan struct{}, f func()) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case _, open := <-values:
			if !open {
				return nil
			}
			f()
		}
	}
}

// openSockets changes nothing on the system, and comes before open.
func (r *router) openSockets() (err error) {
	if r.sockets, err = sockets.Open(r.vrf, r.config.UsesUMP()); err != nil {
		return err
	}
	r.undo = append(r.undo, r.sockets.Close)
	return r.sockets.SetIPv6(r.config.IPv6)
}

func (r *router) open() (err error) {
	var inherited *restart.State
	if r.restart.file, inherited, err = restart.Open(r.files + ".will"); err != nil {
		return err
	}
	r.undo = append(r.undo, r.closeRestartState)
	if r.plane, err = r.openPlane(r.config.Dataplane, r.config.IPv6); err != nil {
		return err
	}
	r.undo = append(r.undo, func() error { return r.plane.Close() }) // a reload may replace it
	r.leaser.plane, r.leaser.clock, r.leaser.bfdEnd = r.plane, r.now, bfd.Never
	watcher, err := links.Watch(r.log, r.config.IPv6)
	if err != nil {
		return err
	}
	r.links.system.Store(watcher)
	r.localJoins = localjoins.Watch(r.log, r.relinkSoon)
	r.undo = append(r.undo, watcher.Close, r.localJoins.Close)

	if err := links.EnableForwarding(); err != nil {
		r.log.Warn("unicast packets will not be forwarded; set the sysctl net.ipv4.ip_forward to 1", "error", err)
	}
	r.followIPv6()

	r.openServices()

	system, others := r.links.split()
	if err := r.findPredecessor(system, others, inherited); err != nil {
		return err
	}
	r.undo = append(r.undo, r.dismissPredecessor, r.releaseAll, r.vteps.Close, func() error { return r.phantoms.set(nil) })
	if inherited != nil {
		r.restart.linkLocals = inherited.LinkLocals
	}
	r.ports = r.adoptLinks(system)
	settings := r.ribConfig(r.config, r.plane)
	settings.Restarting, r.ribLinks = r.takeover != nil, r.ribInterfaces(system)
	if r.rib, err = rib.Open(settings, r.ribLinks); err != nil {
		return err
	}
	r.undo = append(r.undo, r.rib.Close, r.closeBFD)
	if r.engine, err = mcast.New(r.engineConfig(r.config)); err != nil {
		return err
	}
	r.engine.Observe(r.observe)
	r.restoreEngine(inherited)
	return r.sockets.SetProtocols(r.engine.Protocols())
}

func (r *router) ribConfig(c *config.Config, plane dataplane.Plane) rib.Config {
	settings := rib.Config{Static: c.Routes, IPv6: c.IPv6, VRF: rib.VRF{Device: r.vrf.Device, Table: r.vrf.Table}, Log: r.log}
	if c.BGP != nil {
		settings.BGP = new(*c.BGP)
		settings.BGP.GracefulRestart = !c.AbruptRestart
		// Peers are to keep our routes for as long as we would forward after a crash.
		if plane.Status().Name == dataplane.NameEBPF {
			settings.BGP.RestartTime = longestLease(c)
		}
	}
	return settings
}

func (r *router) engineConfig(c *config.Config) mcast.Config {
	engine := c.Engine()
	engine.RIB, engine.Seed, engine.Log = reversePaths{r}, rand.Uint64(), r.log
	return engine
}

// now is the engine's clock.
func (r *router) now() time.Duration { return time.Since(r.started) }
