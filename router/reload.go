package router

import (
	"context"
	"errors"
	"fmt"

	"github.com/phloem-router/phloem/router/internal/config"
	"github.com/phloem-router/phloem/router/internal/dataplane"
)

func (r *router) reloadOnRequest(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case _, open := <-r.options.Reload:
			if !open {
				return nil
			}
			_, _ = r.reload(ctx) // it logs the outcome
		}
	}
}

// reload applies the file as it now is, and returns its name. The loop does not wait
// for the reading.
func (r *router) reload(ctx context.Context) (string, error) {
	r.reloading.Lock()
	defer r.reloading.Unlock()
	c, err := r.options.load()
	if err == nil {
		err = r.inLoop(ctx, func() error { return r.apply(c) })
	}
	if err != nil {
		r.log.Error("reload refused; the running configuration stays", "error", err)
	} else {
		r.log.Info("configuration reloaded", "file", r.options.ConfigFile)
	}
	return r.options.ConfigFile, err
}

// apply first takes the steps that can fail, and undoes them if one does. An
// interface that cannot be set up is no failure of the whole, as at the start.
func (r *router) apply(c *config.Config) error {
	plane, err := r.planeFor(c)
	if err != nil {
		return err
	}
	if err = errors.Join(r.metrics.Listen(c.Metrics), r.sockets.WantMACs(c.UsesUMP() || r.config.UsesUMP())); err == nil {
		err = r.rib.Reconfigure(r.ribConfig(c, plane))
	}
	if err == nil {
		if err = r.engine.Reconfigure(r.engineConfig(c)); err != nil {
			err = errors.Join(err, r.rib.Reconfigure(r.ribConfig(r.config, r.plane)))
		}
	}
	if err != nil {
		if plane != r.plane {
			err = errors.Join(err, plane.Close())
		}
		return errors.Join(err, r.metrics.Listen(r.config.Metrics), r.sockets.WantMACs(r.config.UsesUMP()))
	}

	r.config, r.digest = c, digest(c)
	// A mode that has just lost its last range still has goodbyes to send.
	if err := r.sockets.SetProtocols(append(r.sockets.Protocols(), r.engine.Protocols()...)); err != nil {
		r.log.Error("could not open the sockets of a mode", "error", err)
	}
	if plane != r.plane && r.broken == nil {
		r.broken = r.switchPlane(plane)
	}
	for _, p := range r.ports {
		p.reconfigure(c)
	}
	r.followLinks()
	r.lease.renewNow()
	r.flush()
	if err := r.sockets.SetProtocols(r.engine.Protocols()); err != nil {
		r.log.Error("could not close the sockets of a mode", "error", err)
	}
	if err := r.sockets.WantMACs(c.UsesUMP()); err != nil {
		r.log.Warn("could not close a socket that is no longer needed", "error", err)
	}
	return r.broken
}

// planeFor returns the running data plane if it suits, or else another that has the
// same ports and tables and is yet to be activated.
func (r *router) planeFor(c *config.Config) (dataplane.Plane, error) {
	running := r.plane.Status().Name
	if c.Dataplane == r.config.Dataplane || c.Dataplane == running || c.Dataplane == "auto" && running == dataplane.NameEBPF {
		return r.plane, nil
	}
	plane, err := dataplane.Open(c.Dataplane, r.log)
	if err != nil {
		return nil, err
	}
	plane.Standby()
	tables, err := r.plane.Snapshot()
	for _, p := range r.ports {
		if p.running && !p.link.Loopback {
			err = errors.Join(err, plane.SetPort(p.forwarding()))
		}
	}
	if err = errors.Join(err, plane.Apply(tables)); err != nil {
		return nil, errors.Join(fmt.Errorf("changing the data plane: %w", err), plane.Close())
	}
	return plane, nil
}

// switchPlane stops one forwarder before it starts the other, since a few packets
// lost are better than a few repeated.
func (r *router) switchPlane(plane dataplane.Plane) error {
	old := r.plane
	r.plane = plane
	r.log.Info("changing the data plane", "dataplane", plane.Status().Name)
	err := errors.Join(r.dismissPredecessor(), old.Renew(0))
	r.activate()
	return errors.Join(err, plane.Renew(r.lease.end-r.now()), old.Close())
}
