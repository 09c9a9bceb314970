// Package router is the running appliance. It joins the RIB and the multicast
// engine to the links, sockets and data plane of a Linux system.
package router

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gaissmai/bart"
	"golang.org/x/sync/errgroup"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/ratelog"
	"github.com/phloem-router/phloem/internal/recent"
	"github.com/phloem-router/phloem/internal/vrf"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/rib"
	"github.com/phloem-router/phloem/router/internal/bfd"
	"github.com/phloem-router/phloem/router/internal/claim"
	"github.com/phloem-router/phloem/router/internal/config"
	"github.com/phloem-router/phloem/router/internal/dataplane"
	"github.com/phloem-router/phloem/router/internal/feed"
	"github.com/phloem-router/phloem/router/internal/firewall"
	"github.com/phloem-router/phloem/router/internal/links"
	"github.com/phloem-router/phloem/router/internal/metrics"
	"github.com/phloem-router/phloem/router/internal/restart"
	"github.com/phloem-router/phloem/router/internal/sockets"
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

// A router belongs to the goroutine that runs its loop. The exception is the holder of changing,
// who does what is slow about links and reloads. It alone changes the configuration, the plane and the
// ports, by way of the loop, and so may read those at any time.
type router struct {
	options  Options
	vrf      vrf.VRF // never changed
	config   *config.Config
	digest   string // of config
	log      *slog.Logger
	limited  *ratelog.Logger
	events   *slog.Logger // for what a flapping link can repeat without end
	started  time.Time
	debug    atomic.Bool
	ipv6     atomic.Bool // config.IPv6, for other goroutines
	feed     feed.Feed
	unsent   recent.Log[destination, refusedSend]
	metrics  *metrics.Server
	services services
	ingress  ingress

	firewall firewall.Reader // for any goroutine but the loop's

	sockets *sockets.Sockets
	plane   dataplane.Plane
	links   *links.Watcher
	rib     *rib.RIB
	engine  *mcast.Engine
	watched bart.Lite // the addresses of which the engine asks the RIB

	ports   ports
	merged  map[int]int // by the index of an interface, that of the port which stands for it
	hellos  map[sender]*hellos
	replica *dataplane.Replica // of the tables, while a reload prepares another plane

	changing chan struct{}   // a lock, held by whoever has put a value in it
	relink   chan struct{}   // has the ports looked at again
	reattach atomic.Bool     // has every port given to the plane again
	ribLinks []rib.Interface // as the RIB has them, in the order of their indexes
	phantoms phantoms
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

	// reloading keeps reloads in the order in which they read the file.
	reloading sync.Mutex
}

// Run routes until the context ends, and then says goodbye to the neighbours
// and removes what it added. A bad configuration changes nothing on the system.
func Run(ctx context.Context, o Options) (err error) {
	o.Socket = cmp.Or(o.Socket, control.DefaultSocket)
	c, err := o.load()
	if err != nil {
		return err
	}

	r := &router{
		options:  o,
		config:   c,
		digest:   digest(c),
		started:  time.Now(),
		hellos:   map[sender]*hellos{},
		changing: make(chan struct{}, 1),
		relink:   make(chan struct{}, 1),
		stopped:  make(chan struct{}),
		requests: make(chan func()),
	}
	r.bfd.failedChanged, r.bfd.listening = make(chan struct{}, 1), map[int]context.CancelFunc{}
	r.changing <- struct{}{} // until the loop has started the ports
	log := cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	r.debug.Store(log.Enabled(ctx, slog.LevelDebug))
	r.log = slog.New(switchable{log.Handler(), &r.debug})
	r.limited, r.events = ratelog.New(r.log, r.now), ratelog.Bounded(r.log, r.now)
	r.ingress = ingress{changed: make(chan struct{}, 1), limited: ratelog.New(r.log, r.now), log: ratelog.Bounded(r.log, r.now)}
	defer func() {
		for _, undo := range slices.Backward(r.undo) {
			err = errors.Join(err, undo())
		}
	}()

	// These three come first because they change nothing, and catch the usual
	// mistakes: a router that is running already, and no privileges.
	if err := r.claimNamespace(); err != nil {
		return err
	}
	if r.sockets, err = sockets.Open(r.vrf, c.UsesUMP()); err != nil {
		return err
	}
	r.undo = append(r.undo, r.sockets.Close)
	if err := r.sockets.SetIPv6(c.IPv6); err != nil {
		return err
	}
	listener, err := control.Listen(o.Socket, r.log)
	if err != nil {
		return err
	}
	defer func() { _ = listener.Close() }() // Serve has closed it unless open failed
	r.metrics = metrics.New(r.answer)
	if err := r.metrics.Listen(c.Metrics); err != nil {
		return err
	}
	r.undo = append(r.undo, func() error { return r.metrics.Listen(netip.AddrPort{}) })
	if err := r.open(); err != nil {
		return err
	}

	r.log.Info("router started", "dataplane", r.plane.Status().Name, "socket", o.Socket)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		return control.Serve(ctx, listener, control.Handlers{
			Answer: r.answer, Explain: r.explain, Reload: r.reload, Subscribe: r.feed.Subscribe, Debug: &r.debug,
		})
	})
	group.Go(func() error { return onEach(ctx, r.options.Reload, func() { _, _ = r.reload(ctx) }) }) // it logs the outcome
	group.Go(func() error { return onEach(ctx, r.ingress.changed, func() { r.followIngress() }) })
	group.Go(func() error { return onEach(ctx, r.bfd.failedChanged, r.passFailedHops) })
	group.Go(func() error { return r.watchLinks(ctx) })
	group.Go(func() error { return r.watchFirewall(ctx) })
	group.Go(func() error { return r.loop(ctx) })
	err = group.Wait()
	r.log.Info("router stopping")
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

// load reads the configuration, and lays the options over it.
func (o Options) load() (*config.Config, error) {
	c, err := config.Load(o.ConfigFile)
	if err != nil {
		return nil, err
	}
	c.Dataplane = cmp.Or(o.Dataplane, c.Dataplane)
	if c.BGP != nil && c.BGP.Socket == "" {
		c.BGP.Socket, c.DefaultBGPSocket = gobgpSocket(o.Socket), true
	}
	return c, nil
}

func (r *router) claimNamespace() error {
	switch release, err := claim.Namespace(); {
	case errors.Is(err, claim.ErrTaken):
		return cmp.Or(control.CheckFree(r.options.Socket), err)
	case errors.Is(err, os.ErrPermission): // opening the sockets will explain that
	case err != nil:
		r.log.Warn("cannot keep a second router out of this network namespace", "error", err)
	default:
		r.undo = append(r.undo, release)
	}
	return nil
}

func (r *router) open() (err error) {
	var inherited *restart.State
	if r.restart.file, inherited, err = restart.Open(r.options.Socket + ".will"); err != nil {
		return err
	}
	r.undo = append(r.undo, r.closeRestartState)
	if r.plane, err = r.openPlane(r.config.Dataplane, r.config.IPv6); err != nil {
		return err
	}
	r.undo = append(r.undo, func() error { return r.plane.Close() }) // a reload may replace it
	r.leaser.plane, r.leaser.clock, r.leaser.bfdEnd = r.plane, r.now, bfd.Never
	if r.links, err = links.Watch(r.log, r.config.IPv6); err != nil {
		return err
	}
	r.undo = append(r.undo, r.links.Close)

	if err := links.EnableForwarding(); err != nil {
		r.log.Warn("unicast packets will not be forwarded; set the sysctl net.ipv4.ip_forward to 1", "error", err)
	}
	r.followIPv6()

	r.openServices()

	system := r.links.Links()
	if err := r.findPredecessor(system, inherited); err != nil {
		return err
	}
	r.undo = append(r.undo, r.dismissPredecessor, r.releaseAll, func() error { return r.phantoms.set(nil) })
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
	settings := rib.Config{Static: c.Routes, IPv6: c.IPv6, Log: r.log}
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

const usualGoBGPSocket = "gobgp.sock"

// gobgpSocket is where the gobgp client connects unless the file says. Routers whose
// control sockets share a folder each get their own.
func gobgpSocket(controlSocket string) string {
	if folder, name := filepath.Split(controlSocket); name == filepath.Base(control.DefaultSocket) {
		return filepath.Join(folder, usualGoBGPSocket)
	}
	return controlSocket + ".gobgp"
}
