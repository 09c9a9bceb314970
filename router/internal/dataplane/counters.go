package dataplane

import (
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/dataplane/kernel"
)

// An event is something counted. The order is that of enum event in
// kernel/bpf/maps.h.
type event int

const (
	received event = iota
	diverted
	decapsulated
	sent
	encapsulated
	fragmented
	fragmentedDespiteDF
	noLease
	tooBig
	noRoomForOption
	sendFailed
	overflow
	unsupportedOffload
	ownCopy
	loop
	duplicate
	denied
	standby
	// firstDrop is the first of the reasons that fib defines.
	firstDrop

	events = firstDrop + event(fib.Closed)
)

var eventNames = [firstDrop]struct{ event, detail string }{
	received:            {"received", "multicast"},
	diverted:            {"received", "diverted"},
	decapsulated:        {"received", "decapsulated"},
	encapsulated:        {"sent", "encapsulated"},
	sent:                {"sent", "multicast"},
	fragmented:          {"sent", "fragmented"},
	fragmentedDespiteDF: {"sent", "fragmented-despite-df"},
	noLease:             {"dropped", "no-lease"},
	tooBig:              {"dropped", "too-big"},
	noRoomForOption:     {"dropped", "no-room-for-option"},
	sendFailed:          {"dropped", "send-failed"},
	overflow:            {"dropped", "overflow"},
	unsupportedOffload:  {"dropped", "unsupported-offload"},
	ownCopy:             {"dropped", "own-copy"},
	loop:                {"dropped", "loop"},
	duplicate:           {"dropped", "duplicate"},
	denied:              {"dropped", "denied"},
	standby:             {"dropped", "standby"},
}

func dropEvent(drop fib.Drop) event { return firstDrop + event(drop) - 1 }

func describeDrop(d kernel.Drop) Drop {
	reason := fib.Drop(event(d.Event) - firstDrop + 1).String()
	if event(d.Event) < firstDrop {
		reason = eventNames[d.Event].detail
	}
	return Drop{status.Drop{Protocol: "data", Reason: reason, From: d.Source, Packets: d.Packets, Age: status.SecondsOf(d.Age)}, d.Interface}
}

// counters holds one number for each event.
type counters [events]uint64

func (t *counters) add(e event, packets int) { t[e] += uint64(packets) }

func (t *counters) report() []status.Counter {
	var list []status.Counter
	for e, name := range eventNames {
		list = append(list, status.Counter{Protocol: "data", Event: name.event, Detail: name.detail, Packets: t[e]})
	}
	for drop := fib.Drop(1); dropEvent(drop) < events; drop++ {
		list = append(list, status.Counter{Protocol: "data", Event: "dropped", Detail: drop.String(), Packets: t[dropEvent(drop)]})
	}
	return list
}
