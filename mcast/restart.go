package mcast

import (
	"net/netip"
	"slices"
	"time"
)

// maxRestartMembers keeps the restart state small enough to be saved every second.
const maxRestartMembers = 4096

// RestartState is what an engine's successor cannot learn from the network in good time.
// It may be read by another release, so fields are only ever added.
type RestartState struct {
	// V1Groups lists by interface the groups of IGMPv1 hosts, which take 10 s to answer any query.
	V1Groups map[string][]netip.Addr `json:"v1_groups,omitempty"`
	// Registered lists the sources that have passed a filter on who may register. No native packet shows that.
	Registered []netip.Addr `json:"registered,omitempty"`
}

// IsZero reports whether there is nothing to save.
func (s RestartState) IsZero() bool { return len(s.V1Groups)+len(s.Registered) == 0 }

// restart is the engine's part in keeping that state.
type restart struct {
	// v1Groups holds the inherited ones until their link is up.
	v1Groups map[string][]netip.Addr
	// complete says that the successor will be given all such groups.
	complete bool
}

// RestartState returns what to give to a successor's Restore.
func (e *Engine) RestartState() RestartState {
	s, room := RestartState{V1Groups: map[string][]netip.Addr{}}, maxRestartMembers
	for _, l := range e.links {
		if groups := l.Members.V1Groups(); len(groups) > 0 && room >= 0 {
			if room -= len(groups); room >= 0 {
				s.V1Groups[l.Name] = groups
			}
		}
	}
	e.restart.complete = room >= 0
	for source := range e.registered.All() {
		if e.isRegistered(source) {
			s.Registered = append(s.Registered, source)
		}
	}
	slices.SortFunc(s.Registered, netip.Addr.Compare)
	return s
}

// Restore gives a new engine, which has no interfaces yet, the state of one that had the same
// configuration and has only just ended.
func (e *Engine) Restore(s RestartState) {
	e.restart = restart{v1Groups: s.V1Groups, complete: true}
	for _, source := range s.Registered {
		e.noteRegistered(source)
	}
}

func (l *link) restoreMembers() {
	const patience = 10 * time.Second // by when the hosts would have answered
	if e := l.engine; e.env.Timers.Now() < patience {
		l.Members.PresumeV1(e.restart.v1Groups[l.Name])
	}
}

func (e *Engine) noteRegistered(source netip.Addr) {
	if len(e.config.Registers.From) > 0 {
		*e.registered.At(source) = e.env.Timers.Now() + 2*e.env.Sparse.RegisterSuppression // past its next probe
	}
}

func (e *Engine) isRegistered(source netip.Addr) bool {
	until, _ := e.registered.Get(source)
	return e.env.Timers.Now() < until
}

// wouldRegister reports whether a source's Registers are known to pass the filter.
func (e *Engine) wouldRegister(source netip.Addr) bool {
	filter := e.config.Registers
	return filter.allowsSource(source) && (len(filter.From) == 0 || e.isRegistered(source))
}
