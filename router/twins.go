package router

import (
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Two ports that hear each other's Hellos are twins: they are on one LAN. The one that falls
// silent for that reason goes on listening, and so finds out when the two have been parted.

// echoWait is how long a Hello may take to reach a twin.
const echoWait = time.Second

// An echo says that one port has heard another. Due is when it must again have done so, or zero.
type echo struct{ due time.Duration }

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
func (r *router) expectEchoes(from *port, p mcast.Packet) {
	id, ok := generationOf(p)
	if !ok {
		return
	}
	from.name, from.generation = p.Source, id
	for _, e := range from.heardBy {
		if e.due == 0 {
			e.due = r.now() + echoWait
			r.followLinksBy(e.due)
		}
	}
}

// noteEcho looks for a Hello from another port.
func (r *router) noteEcho(p mcast.Packet) {
	id, ok := generationOf(p)
	if !ok {
		return
	}
	for index, from := range r.ports {
		if from.name == p.Source && from.generation == id && index != p.Interface && r.ports[p.Interface] != nil {
			if from.heardBy[p.Interface] == nil {
				r.followLinksBy(r.now())
			}
			from.heardBy[p.Interface] = &echo{}
		}
	}
}

// forgetEchoes ends those that are overdue, or whose links have been down.
func (r *router) forgetEchoes() {
	isUp := func(p *port) bool { return p != nil && p.link.Up && !p.interrupted }
	for _, from := range r.ports {
		for index, e := range from.heardBy {
			if !isUp(from) || !isUp(r.ports[index]) || e.due != 0 && e.due <= r.now() {
				delete(from.heardBy, index)
			} else if e.due != 0 {
				r.followLinksBy(e.due)
			}
		}
	}
}

// twinOf returns the first port before this one that is its twin and stands for itself, or nil.
func (r *router) twinOf(p *port) (first *port) {
	for index := range p.heardBy {
		twin := r.ports[index]
		if index < p.link.Index && twin.heardBy[p.link.Index] != nil && twin.ready() && (first == nil || index < first.link.Index) {
			first = twin
		}
	}
	return first
}
