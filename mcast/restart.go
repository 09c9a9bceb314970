package mcast

import (
	"net/netip"
	"time"
)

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

// RestartState returns what to give to a successor's Restore.
func (e *Engine) RestartState() (s RestartState) {
	s.V1Groups, s.Registered = e.instance.RestartState()
	return s
}

// Restore gives a new engine, which has no interfaces yet, the state of one that had the same
// configuration and has only just ended.
func (e *Engine) Restore(s RestartState) { e.instance.Restore(s.V1Groups, s.Registered) }

// Trusted is how much longer every neighbour will hold this router to be alive
// if it falls silent now, or Never if it can have no neighbours. Forwarding
// must stop before then, since they will go on to elect another forwarder.
func (e *Engine) Trusted() time.Duration { return e.instance.Trusted() }

// RelearningTime is how long an engine that started now in this one's place would
// need to hear again all that neighbours and hosts have asked for. If this one has
// been restored or asked for its RestartState, that one is taken to have the state.
func (e *Engine) RelearningTime() time.Duration { return e.instance.RelearningTime() }
