package router

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/notify"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Two ports that hear each other's Hellos are twins: they are on one LAN. The one that falls
// silent for that reason goes on listening, and so finds out when the two have been parted.

// echoWait is how long a Hello may take to reach a twin.
const echoWait = time.Second

// A sender is a port in one family.
type sender struct {
	index int
	ipv6  bool
}

// hellos are those of one sender.
type hellos struct {
	// These are of the last.
	source     netip.Addr
	generation uint32
	// heardBy holds the ports that they reach, each with when it must again have heard one, or zero.
	heardBy map[int]time.Duration
}

// generationOf returns a Hello's generation ID, which nobody off its link can know.
func generationOf(p mcast.Packet) (id uint32, ok bool) {
	const helloStart = 0x20
	if p.Protocol != wire.ProtocolPIM || len(p.Payload) == 0 || p.Payload[0] != helloStart {
		return 0, false
	}
	if h, _ := parsePIM(p).(*wire.Hello); h != nil && h.GenerationID != nil && h.HoldTime > 0 {
		return *h.GenerationID, true
	}
	return 0, false
}

// parsePIM returns nil for what cannot be read, which the engine counts.
func parsePIM(p mcast.Packet) (m wire.Message) {
	if p.Destination.Is6() {
		m, _ = wire.ParsePIM6(p.Payload, p.Source, p.Destination)
	} else {
		m, _ = wire.ParsePIM(p.Payload)
	}
	return m
}

// expectEchoes notes a packet that a port sends.
func (r *router) expectEchoes(p mcast.Packet) {
	id, ok := generationOf(p)
	if !ok {
		return
	}
	key := sender{p.Interface, p.Destination.Is6()}
	from := r.hellos[key]
	if from == nil {
		from = &hellos{heardBy: map[int]time.Duration{}}
		r.hellos[key] = from
	}
	from.source, from.generation = p.Source, id
	for index, due := range from.heardBy {
		if due == 0 {
			from.heardBy[index] = r.now() + echoWait
			time.AfterFunc(echoWait, func() { notify.Send(r.relink) })
		}
	}
}

// noteEcho looks for a Hello from another port.
func (r *router) noteEcho(p mcast.Packet) {
	id, ok := generationOf(p)
	if !ok {
		return
	}
	for key, from := range r.hellos {
		if from.source == p.Source && from.generation == id && key.index != p.Interface && r.ports[p.Interface] != nil {
			if _, known := from.heardBy[p.Interface]; !known {
				notify.Send(r.relink)
			}
			from.heardBy[p.Interface] = 0
		}
	}
}

// findTwins lists in order, for each port, its twins of a lower index in either family. It first forgets
// the echoes that are overdue, or whose links have been down.
func (r *router) findTwins(next ports) map[int][]int {
	isUp := func(index int) bool { p := next[index]; return p != nil && p.link.Up && !p.interrupted }
	for key, from := range r.hellos {
		maps.DeleteFunc(from.heardBy, func(to int, due time.Duration) bool {
			return !isUp(key.index) || !isUp(to) || due != 0 && due <= r.now()
		})
		if next[key.index] == nil {
			delete(r.hellos, key)
		}
	}
	twins := map[int][]int{}
	for key, from := range r.hellos {
		for to := range from.heardBy {
			// Their parting shows only in a family in which the one that stays can say Hello, from the address of either.
			speaks := (next[to].canRun(key.ipv6) || next[key.index].canRun(key.ipv6)) && (!key.ipv6 || next[to].ipv6.disabled == nil)
			if other := r.hellos[sender{to, key.ipv6}]; other != nil && to < key.index && speaks {
				if _, mutual := other.heardBy[key.index]; mutual {
					twins[key.index] = append(twins[key.index], to)
				}
			}
		}
		slices.Sort(twins[key.index])
	}
	return twins
}
