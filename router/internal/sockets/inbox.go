package sockets

import (
	"sync"

	"github.com/phloem-router/phloem/internal/notify"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/wire"
)

const (
	// A lane may always hold laneFloor bytes, and up to laneLimit while all together
	// hold less than inboxLimit. Each packet counts as packetCost more than its payload.
	laneFloor  = 64 << 10
	laneLimit  = 8 << 20 // a burst of Joins for 100,000 groups, three times over
	inboxLimit = 32 << 20
	packetCost = 160

	// backlog is how many packets wait on a link before Hellos overtake them.
	backlog = 256
)

// An inbox holds packets between the sockets and the engine, so that the choice of what a
// flood displaces is ours and not the kernel's. Links take turns. On each, packets keep
// their order until there is a backlog.
type inbox struct {
	ready chan struct{}

	mu      sync.Mutex
	links   map[int]*queue
	turns   []*queue // the same, in the order of service
	bytes   int
	arrived uint64
	refused map[channel]uint64
}

type queue struct {
	index int
	// priority holds what keeps neighbours and forwarders in place.
	priority, bulk lane
	servedPriority bool
}

type lane struct {
	packets []numbered
	bytes   int
}

type numbered struct {
	mcast.Packet
	number uint64
}

func newInbox() *inbox {
	return &inbox{ready: make(chan struct{}, 1), links: map[int]*queue{}, refused: map[channel]uint64{}}
}

func hasPriority(p mcast.Packet) bool {
	const bootstrapStart, electionStart = 0x24, 0x2a // PIM version 2, types 4 and 10
	isElection := p.Protocol == wire.ProtocolPIM && len(p.Payload) > 0 && (p.Payload[0] == electionStart || p.Payload[0] == bootstrapStart)
	return p.Destination.IsLinkLocalMulticast() && (isHello(p) || isElection)
}

func (in *inbox) put(p mcast.Packet) {
	in.mu.Lock()
	defer in.mu.Unlock()
	q := in.links[p.Interface]
	if q == nil {
		q = &queue{index: p.Interface}
		in.links[q.index], in.turns = q, append(in.turns, q)
	}
	l := &q.bulk
	if hasPriority(p) {
		l = &q.priority
	}
	if l.bytes >= laneLimit || l.bytes >= laneFloor && in.bytes >= inboxLimit {
		in.refused[channelOf(p)]++
		return
	}
	in.arrived++
	l.packets = append(l.packets, numbered{p, in.arrived})
	l.bytes += len(p.Payload) + packetCost
	in.bytes += len(p.Payload) + packetCost
	notify.Send(in.ready)
}

func (in *inbox) take() (mcast.Packet, bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if len(in.turns) == 0 {
		return mcast.Packet{}, false
	}
	q := in.turns[0]
	l := q.next()
	p := l.packets[0].Packet
	l.packets[0] = numbered{}
	l.packets = l.packets[1:]
	l.bytes -= len(p.Payload) + packetCost
	in.bytes -= len(p.Payload) + packetCost

	if in.turns = in.turns[1:]; q.priority.bytes+q.bulk.bytes > 0 {
		in.turns = append(in.turns, q)
	} else {
		delete(in.links, q.index)
	}
	if len(in.turns) > 0 {
		notify.Send(in.ready)
	}
	return p, true
}

// next alternates between the lanes while either has a backlog.
func (q *queue) next() *lane {
	priority, bulk := q.priority.packets, q.bulk.packets
	switch {
	case len(priority) == 0 || len(bulk) == 0:
		q.servedPriority = len(priority) > 0
	case len(priority)+len(bulk) > backlog:
		q.servedPriority = !q.servedPriority
	default:
		q.servedPriority = priority[0].number < bulk[0].number
	}
	if q.servedPriority {
		return &q.priority
	}
	return &q.bulk
}

func (in *inbox) refusals(c channel) uint64 {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.refused[c]
}
