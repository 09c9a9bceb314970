package router

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/notify"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/config"
	"github.com/phloem-router/phloem/router/internal/restart"
)

const (
	// saveDelay lets the outcomes of elections that end together be written together.
	saveDelay = 50 * time.Millisecond
	// restoreWithin is how long after a router's end its engine's state is still used.
	restoreWithin = time.Minute
)

// restartState keeps the file for a successor up to date.
type restartState struct {
	file  *restart.File
	state restart.State
	// stale is set when a role may have changed since the file was written.
	stale bool
	// linkLocals are the addresses that the last router used, which its neighbours know.
	linkLocals map[int]netip.Addr
	// final is what the engine knew when it was stopped.
	final mcast.RestartState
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

// noteRoles has the restart state rewritten soon after a change of a bidirectional tree, and its phantom RP looked at.
func (r *router) noteRoles(changes fib.Changes) {
	if slices.ContainsFunc(changes.Trees, func(c fib.TreeChange) bool { return c.Tree != nil && !c.Tree.OneWay }) {
		r.restart.stale = true
		r.lease.renewBy(r.now() + saveDelay)
		if r.hasLoopbackNetwork.Load() {
			notify.Send(r.relink)
		}
	}
}

func (r *router) elections() []status.Election { return r.engine.Report(status.DF).DF }

func isWon(e status.Election) bool { return e.State == "win" || e.State == "backoff" }

// saveRestartState describes the program that forwards, which during a takeover is the old one.
func (r *router) saveRestartState() {
	w := &r.restart.state
	if t := r.takeover; t != nil {
		w.LeaseEnd = restart.Now() + t.remaining()
	} else {
		w.Engine, w.BFD = r.engine.RestartState(), r.leaser.isLimited()
		w.LeaseEnd, w.Relearning, w.Config = restart.Now()+r.lease.end-r.now(), r.engine.RelearningTime(), r.digest
		w.Links, w.IPv6Only, w.LinkLocals = nil, nil, map[int]netip.Addr{}
		for index, p := range r.ports {
			if !p.forwards() {
				continue
			}
			if w.Links = append(w.Links, index); !p.canRun(false) {
				w.IPv6Only = append(w.IPv6Only, index)
			}
			if addr := linkLocalOf(p.given.Addresses); addr.IsValid() {
				w.LinkLocals[index] = addr
			}
		}
		if r.restart.stale {
			r.restart.stale, w.Forwarder = false, nil
			for _, e := range r.elections() {
				if isWon(e) {
					w.Forwarder = append(w.Forwarder, restart.Election{RP: e.RP, Interface: e.Interface})
				}
			}
		}
	}
	if err := r.restart.file.Write(*w); err != nil {
		r.limited.Warn("a restart after a crash would lose packets", "error", err)
	}
}

// restoreEngine takes a state that may be nil.
func (r *router) restoreEngine(w *restart.State) {
	var state mcast.RestartState
	if w != nil && w.Config == r.digest && (restart.Now()-w.LeaseEnd).Abs() < restoreWithin {
		state = w.Engine
	}
	r.engine.Restore(state)
}

// closeRestartState leaves the file only if the next start has a use for it.
func (r *router) closeRestartState() error {
	b := &r.restart
	if b.final.IsZero() {
		return b.file.Remove()
	}
	return errors.Join(b.file.Write(restart.State{LeaseEnd: restart.Now(), Config: r.digest, Engine: b.final}), b.file.Close())
}
