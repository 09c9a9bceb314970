package router

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/router/internal/config"
	"github.com/phloem-router/phloem/router/internal/dataplane"
)

// reconfigure returns once a configuration is in force, or has been refused.
func (r *router) reconfigure(c *config.Config) error {
	err := r.change(func() error { return r.apply(c) })
	if err == nil {
		r.closeUnused()
	}
	return err
}

// apply first takes the steps that can fail, and undoes them if one does. An
// interface that cannot be set up is no failure of the whole, as at the start.
func (r *router) apply(c *config.Config) error {
	before, sum := r.digest, digest(c)
	defer r.do(func() { r.replica, r.routesHeld = nil, false })
	plane, err := r.planeFor(c)
	if err == nil {
		err = errors.Join(r.sockets.WantMACs(c.UsesUMP() || r.config.UsesUMP()), r.carryIPv6(c.IPv6 || r.config.IPv6))
	}
	if err == nil {
		r.do(func() { r.routesHeld = true })
		err = r.rib.Reconfigure(r.ribConfig(c, plane))
	}
	if err == nil {
		if r.do(func() { err = r.reconfigureEngine(c, sum) }); err != nil {
			err = errors.Join(err, r.rib.Reconfigure(r.ribConfig(r.config, r.plane)))
		}
	}
	if err != nil {
		if r.do(func() { r.replica = nil }); plane != r.plane {
			err = errors.Join(err, plane.Close())
		}
		return errors.Join(err, r.sockets.WantMACs(r.config.UsesUMP()), r.carryIPv6(r.config.IPv6))
	}

	r.followIPv6()
	r.links.configure(c)
	if err := r.sockets.JoinGroups(); err != nil {
		r.log.Error("could not open the sockets of a mode", "error", err)
	}
	if plane != r.plane {
		r.finishTakeover("the data plane is to change")
		err = r.switchPlane(plane)
	}
	next := r.ports.clone()
	for _, p := range next {
		p.reconfigure(c)
	}
	r.do(func() { r.ports = next })
	if r.followAllLinks(); sum != before {
		r.finishTakeover("the configuration has changed")
	}
	r.do(func() { r.lease.renewNow(); r.broken = cmp.Or(r.broken, err); err = r.broken })
	return err
}

func (r *router) reconfigureEngine(c *config.Config, sum string) error {
	if err := r.engine.Reconfigure(r.engineConfig(c)); err != nil {
		return err
	}
	r.config, r.digest = c, sum
	// Other settings of the links follow in later turns. A range must not be in force without its boundary.
	for _, p := range r.ports.where((*port).forwards) {
		if entry, configured := c.Match(cmp.Or(p.listedAs, p.link.Name)); configured && !sameBoundary(entry.Settings, p.given.Settings) {
			p.given.Settings = entry.Settings
			r.start(p)
		}
	}
	if err := r.sockets.OpenProtocols(r.engine.Protocols()); err != nil {
		r.log.Error("could not open the sockets of a mode", "error", err)
	}
	return nil
}

func sameBoundary(a, b mcast.Settings) bool {
	return slices.Equal(a.Boundaries, b.Boundaries) && slices.Equal(a.Rules, b.Rules)
}

// closeUnused waits for the engine, since a mode that has lost its last range, or a family, has goodbyes to send.
func (r *router) closeUnused() {
	var protocols []mcast.Protocol
	r.whenIdle(func() { protocols = r.engine.Protocols() })
	err := r.change(func() error {
		return errors.Join(r.sockets.SetProtocols(protocols), r.sockets.WantMACs(r.config.UsesUMP()), r.carryIPv6(r.config.IPv6))
	})
	if err != nil && !errors.Is(err, context.Canceled) {
		r.log.Warn("could not close a socket that is no longer needed", "error", err)
	}
}

// planeFor returns the running data plane if it suits, or else another that has the
// same ports and tables and is yet to be activated. The caller closes that one after an error too.
func (r *router) planeFor(c *config.Config) (dataplane.Plane, error) {
	running := r.plane.Status().Name
	if c.Dataplane == r.config.Dataplane || c.Dataplane == running || c.Dataplane == "auto" && running == dataplane.NameEBPF {
		return r.plane, nil
	}
	plane, err := r.openPlane(c.Dataplane, c.IPv6 || r.config.IPv6)
	if err != nil {
		return r.plane, err
	}
	plane.Standby()
	for _, p := range r.ports.where((*port).forwards) {
		err = errors.Join(err, plane.SetPort(p.installed))
	}
	r.do(func() { r.replica = &dataplane.Replica{To: plane.Apply} })
	if err = errors.Join(err, r.replica.Fill(r.plane.Snapshot)); err != nil {
		return plane, fmt.Errorf("changing the data plane: %w", err)
	}
	return plane, nil
}

// switchPlane stops one forwarder before it starts the other, since a few packets
// lost are better than a few repeated.
func (r *router) switchPlane(plane dataplane.Plane) (err error) {
	old := r.plane
	r.log.Info("changing the data plane", "dataplane", plane.Status().Name)
	r.ingress.mu.Lock()
	r.do(func() {
		r.plane, r.replica = plane, nil
		err = r.leaser.move(plane)
	})
	r.ingress.mu.Unlock()
	r.activate(plane)
	return errors.Join(err, old.Close())
}
