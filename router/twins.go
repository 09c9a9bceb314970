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

// hellos are those of one port.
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
	message, _ := wire.ParsePIM(p.Payload) // the engine counts what cannot be read
	if h, _ := message.(*wire.Hello); h != nil && h.GenerationID != nil && h.HoldTime > 0 {
		return *h.GenerationID, true
	}
	return 0, false
}

// expectEchoes notes a packet that a port sends.
func (r *router) expectEchoes(p mcast.Packet) {
	id, ok := generationOf(p)
	if !ok {
		return
	}
	from := r.hellos[p.Interface]
	if from == nil {
		from = &hellos{heardBy: map[int]time.Duration{}}
		r.hellos[p.Interface] = from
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
	for index, from := range r.hellos {
		if from.source == p.Source && from.generation == id && index != p.Interface && r.ports[p.Interface] != nil {
			if _, known := from.heardBy[p.Interface]; !known {
				notify.Send(r.relink)
			}
			from.heardBy[p.Interface] = 0
		}
	}
}

// findTwins lists in order, for each port, its twins of a lower index. It first forgets
// the echoes that are overdue, or whose links have been down.
func (r *router) findTwins(next ports) map[int][]int {
	isUp := func(index int) bool { p := next[index]; return p != nil && p.link.Up && !p.interrupted }
	for index, from := range r.hellos {
		maps.DeleteFunc(from.heardBy, func(to int, due time.Duration) bool { return !isUp(index) || !isUp(to) || due != 0 && due <= r.now() })
		if next[index] == nil {
			delete(r.hellos, index)
		}
	}
	twins := map[int][]int{}
	for index, from := range r.hellos {
		for to := range from.heardBy {
			if other := r.hellos[to]; other != nil && to < index {
				if _, mutual := other.heardBy[index]; mutual {
					twins[index] = append(twins[index], to)
				}
			}
		}
		slices.Sort(twins[index])
	}
	return twins
}
