package mcast

import (
	"net/netip"

	"github.com/phloem-router/phloem/internal/status"
)

// Report describes the engine's state, for one of the topics of "phloem show".
// It shares no memory that the engine will change. For the topic rpf it lists
// only the watched addresses, since the rest is the RIB's to tell.
func (e *Engine) Report(topic status.Topic) status.Report { return e.instance.Report(topic) }

// Groups and ReportOn give the topics routes, asserts and members a part at a time, since
// the whole can take long. Groups lists what to ask about, in no order and with repeats.
// Among them the zero Addr stands for the ranges.
func (e *Engine) Groups(topic status.Topic) []netip.Addr { return e.instance.Groups(topic) }

// ReportOn is Report for some of Groups.
func (e *Engine) ReportOn(topic status.Topic, groups []netip.Addr) status.Report {
	return e.instance.ReportOn(topic, groups)
}

// Inspect gathers the engine's part of "phloem explain" for a group, and for one source
// unless that is the zero Addr. Its Paths have only their addresses, since the rest is
// the RIB's to tell, and its Drops are in no order.
func (e *Engine) Inspect(group, source netip.Addr) status.Explanation {
	return e.instance.Inspect(group, source)
}

// Observe has a function called for each event of "phloem watch", which lacks its time.
// The function must not call the engine.
func (e *Engine) Observe(observer func(status.Event)) { e.instance.Observe(observer) }
