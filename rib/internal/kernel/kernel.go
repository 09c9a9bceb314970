// Package kernel keeps the RIB and Linux's main tables, or a VRF's, in step: it learns
// the routes that others put there, and installs ours.
//
// Events alone do not keep a copy right. Linux silently drops routes with their
// link, address or nexthop object, and a full socket loses events. The cure for
// every such doubt is the same: dump, and repair the differences. One
// goroutine both reads and writes. A dump can take seconds, so between its
// routes that goroutine goes on following events and installing.
package kernel

import (
	"cmp"
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/notify"
	"github.com/phloem-router/phloem/rib/internal/table"
)

// retryDelay is the wait after a dump has failed.
const retryDelay = time.Second

// A Syncer is the goroutine that does it.
type Syncer struct {
	log *slog.Logger
	// edit runs a function as the only one to change the table.
	edit func(func(*table.Table))

	pending, stale chan struct{}
	stop, stopped  chan struct{}
	// installs is pending, once routes may be installed.
	installs chan struct{}

	// ipv6 catches up with wantIPv6 at the start of a dump.
	wantIPv6 atomic.Bool
	ipv6     bool
	// timer asks for a dump at the time due, unless that is zero.
	timer *time.Timer
	due   time.Time

	installer
	subscription *subscription
	foreign      mirror
	// marking is set until the subscription's mark arrives. During a dump, recording is set and recent holds the events.
	marking, recording bool
	recent             []event
	steps              int // of dumps
	// warned keeps a failure that hits every route from being logged for each.
	warned bool
}

// New returns a Syncer that is yet to start. It may be told things already.
func New(log *slog.Logger, edit func(func(*table.Table))) *Syncer {
	return &Syncer{
		log: log, edit: edit, foreign: mirror{},
		installer: installer{table: unix.RT_TABLE_MAIN, installed: map[netip.Prefix][]table.Hop{}, doubted: map[netip.Prefix][]table.Hop{}, merged: map[netip.Prefix]bool{}},
		pending:   make(chan struct{}, 1), stale: make(chan struct{}, 1),
		stop: make(chan struct{}), stopped: make(chan struct{}),
	}
}

// SetTable names a VRF's table before Start, unless it is zero.
func (s *Syncer) SetTable(id uint32) { s.table = cmp.Or(id, s.table) }

// Start returns once the table holds the kernel's routes. Until synced is closed, it
// installs and removes none.
func (s *Syncer) Start(synced <-chan struct{}) (err error) {
	if s.conn, err = dial(); err != nil {
		return err
	}
	if err := s.resync(); err != nil {
		s.closeSockets()
		return err
	}
	go s.run(synced)
	return nil
}

// Install says that the table has entries for the kernel. It does not block.
func (s *Syncer) Install() { notify.Send(s.pending) }

// Resync says that routes may have changed without an event. It does not block.
func (s *Syncer) Resync() { notify.Send(s.stale) }

// SetIPv6 switches that family, from Start or the next Resync.
func (s *Syncer) SetIPv6(on bool) { s.wantIPv6.Store(on) }

// resyncIn brings a dump after d at the latest.
func (s *Syncer) resyncIn(d time.Duration) {
	if due := time.Now().Add(d); s.due.IsZero() || due.Before(s.due) {
		s.cancelResync()
		s.due, s.timer = due, time.AfterFunc(d, s.Resync)
	}
}

func (s *Syncer) cancelResync() {
	if !s.due.IsZero() {
		s.timer.Stop()
		s.due = time.Time{}
	}
}

// noteExpiry plans a dump for when a route is to expire. Linux tells of that only when it
// collects garbage, and never that an advertisement has renewed the route.
func (s *Syncer) noteExpiry(r route) {
	if r.expires != 0 {
		s.resyncIn(max(retryDelay, (time.Duration(r.expires)+2)*tick))
	}
}

// Close stops a Syncer that was started, and removes its routes.
func (s *Syncer) Close() error {
	close(s.stop)
	<-s.stopped
	defer s.closeSockets()
	return s.removeAll()
}

func (s *Syncer) closeSockets() {
	s.cancelResync()
	s.unsubscribe()
	s.conn.close()
}

func (s *Syncer) unsubscribe() {
	if s.subscription != nil {
		s.subscription.close()
		s.subscription = nil
	}
}

func (s *Syncer) run(synced <-chan struct{}) {
	defer close(s.stopped)
	for {
		select {
		case <-s.stop:
			return
		case <-synced:
			synced, s.installs = nil, s.pending
		case <-s.installs:
			s.installBatch()
		case first, open := <-s.events():
			s.follow(first, open)
		case <-s.stale:
			if err := s.resync(); err != nil {
				s.log.Error("cannot follow the kernel's routes; trying again", "error", err)
				s.resyncIn(retryDelay)
			}
		}
	}
}

func (s *Syncer) events() chan syscall.NetlinkMessage {
	if s.subscription == nil {
		return nil
	}
	return s.subscription.events
}

// An event is a change to the route of another.
type event struct {
	kind, flags uint16
	route
}

// follow handles what was received from the events, and those that wait behind it.
func (s *Syncer) follow(first syscall.NetlinkMessage, open bool) {
	if !open {
		s.unsubscribe()
		s.subscription, _ = subscribe(s.conn.port, s.ipv6) // The dump tries again.
		s.marking = false
		s.Resync()
		return
	}
	messages := []syscall.NetlinkMessage{first}
	for range len(s.events()) {
		messages = append(messages, <-s.events())
	}
	var changed, lost []netip.Prefix
	for _, m := range messages {
		kind, replaces := m.Header.Type, m.Header.Flags&unix.NLM_F_REPLACE != 0
		if kind == unix.NLMSG_ERROR {
			s.marking = false
		} else if kind == unix.RTM_DELNEXTHOP || kind == unix.RTM_NEWNEXTHOP && replaces {
			s.Resync()
		}
		if kind != unix.RTM_NEWROUTE && kind != unix.RTM_DELROUTE {
			continue
		}
		if kind == unix.RTM_DELROUTE && len(m.Data) > 0 && m.Data[0] == unix.AF_INET6 {
			s.removals6++
		}
		r, relevant := parseRoute(m.Data, s.table)
		if relevant && (replaces && r.priority == ownPriority || r.mayMerge() && !r.own()) {
			s.Resync() // What it replaced or joined may have been ours.
		}
		switch {
		case !relevant:
		case r.own():
			if _, present := s.installed[r.prefix]; present && kind == unix.RTM_DELROUTE {
				lost = append(lost, r.prefix)
				s.doubt(r.prefix, nil)
				s.touch(r.prefix)
			}
		default:
			e := event{kind, m.Header.Flags, r}
			if changed = append(changed, r.prefix); s.recording {
				s.recent = append(s.recent, e)
			}
			s.apply(s.foreign, e)
			if kind == unix.RTM_NEWROUTE {
				s.noteExpiry(r)
			}
		}
	}
	s.publish(changed, lost)
}

func (s *Syncer) apply(m mirror, e event) {
	if !m.apply(e.kind, e.flags, e.route) {
		s.Resync()
	}
}

// publish gives the table the mirror's routes to some prefixes, and has ours to others sent again.
func (s *Syncer) publish(changed, lost []netip.Prefix) {
	changes := make([]table.Change, len(changed))
	for i, prefix := range changed {
		changes[i] = s.foreign.change(prefix)
	}
	s.edit(func(t *table.Table) {
		t.Apply(changes)
		t.Resend(lost)
	})
}

// installBatch does a bounded share of the work, so that events get their turn.
func (s *Syncer) installBatch() {
	var entries []table.Entry
	s.edit(func(t *table.Table) { entries = t.Forwarding(batchSize) })
	var previous []table.Hop
	for _, e := range entries {
		if slices.Equal(e.Hops, previous) {
			e.Hops = previous // Most routes can share one slice.
		}
		previous = e.Hops
		if e.Prefix.Addr().Is6() && !s.ipv6 {
			continue
		}
		before := s.removals6
		s.report(s.set(e))
		if s.removals6 != before && s.merged[e.Prefix] {
			s.Resync() // to see what is left of the route
		}
	}
}

func (s *Syncer) report(err error) {
	switch {
	case err == nil:
	case s.warned || errors.Is(err, unix.ENETDOWN) || errors.Is(err, unix.ENODEV):
		// News of a lost link is on its way, and brings another attempt.
		s.log.Debug("the kernel refused a route", "error", err)
	default:
		s.warned = true
		s.log.Warn("the kernel refused a route", "error", err)
	}
}
