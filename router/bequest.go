package router

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/config"
	"github.com/phloem-router/phloem/router/internal/will"
)

const (
	// bequestDelay lets the outcomes of elections that end together be written together.
	bequestDelay = 50 * time.Millisecond
	// restoreWithin is how long after a router's end its engine's state is still used.
	restoreWithin = time.Minute
)

// A bequest keeps the will up to date.
type bequest struct {
	file *will.File
	will will.Will
	// stale is set when a role may have changed since the will was written.
	stale bool
	// parting is what the engine knew when it was stopped.
	parting mcast.RestartState
}

// digest ignores the choice of data plane, which has no bearing on where packets go.
func digest(c *config.Config) string {
	routing := *c
	routing.Dataplane = ""
	if c.DefaultBGPSocket { // as earlier releases named it
		routing.BGP = new(*c.BGP)
		routing.BGP.Socket = filepath.Join(filepath.Dir(c.BGP.Socket), usualGoBGPSocket)
	}
	text, _ := json.Marshal(routing) // it holds nothing that could fail
	return fmt.Sprintf("%x", sha256.Sum256(text))
}

// noteRoles has the will rewritten soon after a change of a bidirectional tree.
func (r *router) noteRoles(changes fib.Changes) {
	if slices.ContainsFunc(changes.Trees, func(c fib.TreeChange) bool { return c.Tree != nil && !c.Tree.OneWay }) {
		r.bequest.stale = true
		r.lease.renewBy(r.now() + bequestDelay)
	}
}

func (r *router) elections() []status.Election { return r.engine.Report(status.DF).DF }

func isWon(e status.Election) bool { return e.State == "win" || e.State == "backoff" }

// bequeath describes the program that forwards, which during a takeover is the old one.
func (r *router) bequeath() {
	w := &r.bequest.will
	if t := r.takeover; t != nil {
		w.LeaseEnd = will.Now() + t.remaining()
	} else {
		w.Engine = r.engine.RestartState()
		w.LeaseEnd, w.Relearning, w.Config = will.Now()+r.lease.end-r.now(), r.engine.RelearningTime(), r.digest
		w.Links = nil
		for index, p := range r.ports {
			if p.running && !p.link.Loopback {
				w.Links = append(w.Links, index)
			}
		}
		if r.bequest.stale {
			r.bequest.stale, w.Forwarder = false, nil
			for _, e := range r.elections() {
				if isWon(e) {
					w.Forwarder = append(w.Forwarder, will.Election{RP: e.RP, Interface: e.Interface})
				}
			}
		}
	}
	if err := r.bequest.file.Write(*w); err != nil {
		r.limited.Warn("a restart after a crash would lose packets", "error", err)
	}
}

// restoreEngine takes a will that may be nil.
func (r *router) restoreEngine(w *will.Will) {
	var state mcast.RestartState
	if w != nil && w.Config == r.digest && (will.Now()-w.LeaseEnd).Abs() < restoreWithin {
		state = w.Engine
	}
	r.engine.Restore(state)
}

// closeWill leaves the file only if the next start has a use for it.
func (r *router) closeWill() error {
	b := &r.bequest
	if b.parting.IsZero() {
		return b.file.Remove()
	}
	return errors.Join(b.file.Write(will.Will{LeaseEnd: will.Now(), Config: r.digest, Engine: b.parting}), b.file.Close())
}
