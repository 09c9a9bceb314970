package router

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/ratelog"
	"github.com/phloem-router/phloem/router/internal/claim"
	"github.com/phloem-router/phloem/router/internal/config"
	"github.com/phloem-router/phloem/router/internal/feed"
	"github.com/phloem-router/phloem/router/internal/links"
	"github.com/phloem-router/phloem/router/internal/metrics"
)

// A process runs a router for each VRF, and has what they share: the file, the control socket and the metrics.
type process struct {
	options Options
	log     *slog.Logger
	debug   atomic.Bool
	metrics *metrics.Server
	owners  owners
	shared  sync.Map // by the protocols' services
	recent  ratelog.Tail
	// inForce is the latest that was applied, for other goroutines.
	inForce atomic.Pointer[loaded]
	// main is the router of the default VRF. The process ends with it.
	main *router

	// changing guards the rest, and keeps reloads in the order in which they read the file.
	changing sync.Mutex
	config   *config.Config
	// links is nil until the file has had VRFs.
	links *links.Watcher
	vrfs  map[string]*listedVRF
	// listed is a copy of those, in the order of their names, for other goroutines.
	listed atomic.Pointer[[]listedVRF]
	// review has them looked at again.
	review  chan struct{}
	stopped bool
}

// Run routes until the context ends, and then says goodbye to the neighbours
// and removes what it added. A bad configuration changes nothing on the system.
func Run(ctx context.Context, o Options) (err error) {
	o.Socket = cmp.Or(o.Socket, control.DefaultSocket)
	p := &process{options: o, vrfs: map[string]*listedVRF{}, review: make(chan struct{}, 1)}
	first, err := o.load()
	if err != nil {
		return err
	}
	p.config = first.config
	p.inForce.Store(first)
	log := cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	p.debug.Store(log.Enabled(ctx, slog.LevelDebug))
	p.log = slog.New(slog.NewMultiHandler(switchable{log.Handler(), &p.debug}, slog.NewTextHandler(&p.recent, nil)))
	p.main = p.newRouter(links.Link{}, p.config, new(feed.Feed))
	p.publish()
	defer func() { err = errors.Join(err, p.main.close()) }()

	// These three come first because they change nothing, and catch the usual
	// mistakes: a router that is running already, and no privileges.
	if err := p.claimNamespace(); err != nil {
		return err
	}
	if err := p.main.openSockets(); err != nil {
		return err
	}
	listener, err := control.Listen(o.Socket, p.log)
	if err != nil {
		return err
	}
	defer func() { _ = listener.Close() }() // Serve has closed it unless open failed
	p.metrics = metrics.New(p.answer)
	if err := p.metrics.Listen(p.config.Metrics); err != nil {
		return err
	}
	p.main.undo = append(p.main.undo, func() error { return p.metrics.Listen(netip.AddrPort{}) })
	if err := p.main.open(); err != nil {
		return err
	}

	p.log.Info("router started", "dataplane", p.main.plane.Status().Name, "socket", o.Socket)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return p.main.run(ctx) })
	p.startVRFs() // before any question about them is answered
	group.Go(func() error { return p.watchVRFs(ctx) })
	group.Go(func() error { return control.Serve(ctx, listener, p.handlers()) })
	group.Go(func() error { return onEach(ctx, o.Reload, func() { _, _ = p.reload(ctx) }) }) // it logs the outcome
	err = group.Wait()
	p.log.Info("router stopping")
	return err
}

// loaded is a configuration, and the file as it then was.
type loaded struct {
	config   *config.Config
	document config.Document
}

// load reads the configuration, and lays the options over it.
func (o Options) load() (*loaded, error) {
	c, document, err := config.LoadDocument(o.ConfigFile)
	if err != nil {
		return nil, err
	}
	for _, v := range slices.Concat([]config.VRF{{Config: c}}, c.VRFs) {
		v.Dataplane = cmp.Or(o.Dataplane, v.Dataplane)
		if v.BGP != nil && v.BGP.Socket == "" {
			v.BGP.Socket, v.DefaultBGPSocket = gobgpSocket(o.fileOf(v.Name)), true
		}
	}
	return &loaded{c, document}, nil
}

// fileOf starts the names of the files of a VRF, or for "" of the default one.
func (o Options) fileOf(vrf string) string {
	if vrf == "" {
		return o.Socket
	}
	return o.Socket + "." + vrf
}

const usualGoBGPSocket = "gobgp.sock"

// gobgpSocket is where the gobgp client connects unless the file says. Routers whose
// control sockets share a folder each get their own.
func gobgpSocket(controlSocket string) string {
	if folder, name := filepath.Split(controlSocket); name == filepath.Base(control.DefaultSocket) {
		return filepath.Join(folder, usualGoBGPSocket)
	}
	return controlSocket + ".gobgp"
}

func (p *process) claimNamespace() error {
	switch release, err := claim.Namespace(); {
	case errors.Is(err, claim.ErrTaken):
		return cmp.Or(control.CheckFree(p.options.Socket), err)
	case errors.Is(err, os.ErrPermission): // opening the sockets will explain that
	case err != nil:
		p.log.Warn("cannot keep a second router out of this network namespace", "error", err)
	default:
		p.main.undo = append(p.main.undo, release)
	}
	return nil
}

// reload applies the file as it now is, and returns its name once that is in force.
func (p *process) reload(context.Context) (string, error) {
	p.changing.Lock()
	defer p.changing.Unlock()
	next, err := p.options.load()
	if err == nil {
		err = p.apply(next.config)
	}
	if err != nil {
		p.log.Error("reload refused; the running configuration stays", "error", err)
	} else {
		p.inForce.Store(next)
		p.log.Info("configuration reloaded", "file", p.options.ConfigFile)
	}
	return p.options.ConfigFile, err
}

// apply changes the routers that stay, and changes them back if one refuses. A VRF that cannot
// be started is no failure of the whole, as at the start.
func (p *process) apply(c *config.Config) error {
	if p.stopped {
		return context.Canceled
	}
	var undo []func() error
	step := func(change func(*config.Config) error, before, after *config.Config) error {
		err := change(after)
		if err == nil {
			undo = append(undo, func() error { return change(before) })
		}
		return err
	}
	err := p.metrics.Listen(c.Metrics)
	if err == nil {
		err = step(p.main.reconfigure, p.config, c)
	}
	for _, next := range c.VRFs {
		if v := p.vrfs[next.Name]; err == nil && v != nil && v.isRunning() {
			if err = step(v.router.reconfigure, v.config, next.Config); err != nil {
				err = fmt.Errorf("in the VRF %s: %w", v.name, err)
			}
		}
	}
	if err != nil {
		for _, back := range slices.Backward(undo) {
			err = errors.Join(err, back())
		}
		return errors.Join(err, p.metrics.Listen(p.config.Metrics))
	}
	p.config = c
	p.followVRFs()
	return nil
}
