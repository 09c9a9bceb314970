package msdp

import (
	"time"
)

const (
	// turnTime is after how long a silence another may bring a source's data.
	turnTime = time.Second
	// transitTime bounds for how long a stream is passed on, should its RP never stop encapsulating.
	transitTime = 10 * time.Second
	// maxQueued bounds the bytes that wait for one peer from each other, and from this router.
	maxQueued = 4 << 20
	// maxBurst is the data that one call of Next returns, but for the last packet.
	maxBurst = 64 << 10
)

// A turn gives a stream of data to one of those who may each bring a copy of it.
type turn[T comparable] struct {
	holder       T
	since, until time.Duration
}

// take reports whether a packet from someone counts.
func (t *turn[T]) take(who T, now time.Duration) bool {
	if now >= t.until {
		t.holder, t.since = who, now
	}
	if t.holder == who {
		t.until = now + turnTime
	}
	return t.holder == who
}

// receiveData takes the packet of an accepted entry, or nil if the SA's data was not one (section 8).
func (m *Speaker) receiveData(p *peer, e *entry, packet []byte) {
	now := m.env.Timers.Now()
	switch {
	case e.place == nil: // a sweep has caught up with it
		return
	case packet == nil:
		m.count("dropped", "bad-payload")
		return
	case !e.carrier.take(p, now):
		m.count("dropped", "duplicate")
		return
	}
	m.count("received", "data")
	if now-e.carrier.since < transitTime {
		m.sendData(e, p, packet)
	}
	if e.delivery.take(e, now) {
		m.rendezvous().ForwardRemote(e.source, e.group, packet)
	}
}

// A dataQueue holds the encapsulated packets that wait for one peer.
type dataQueue struct {
	waiting []queuedData
	// bytes is by the peer that they came from, so that one which floods displaces no other's.
	bytes map[*peer]int
}

type queuedData struct {
	from   *peer
	stream []byte
}

// sendData reports whether any peer has a use for the source's packets.
func (m *Speaker) sendData(e *entry, from *peer, packet []byte) (wanted bool) {
	for _, p := range m.peers {
		if p.session == nil || p.WithoutData || !m.mayPass(e, from, p) || m.barrier(p, outbound, e.channel) != "" {
			continue
		}
		q := &p.session.data
		if wanted = true; len(packet) > maxData || q.bytes[from] >= maxQueued {
			m.count("dropped", "overflow")
			continue
		}
		if q.bytes == nil {
			q.bytes = map[*peer]int{}
		}
		stream := sourceActive{m.rpFor(e, p), []channel{e.channel}, packet}.appendTo(nil)
		q.waiting = append(q.waiting, queuedData{from, stream})
		q.bytes[from] += len(stream)
		p.session.wake()
	}
	return wanted
}

func (m *Speaker) appendData(stream []byte, s *session) []byte {
	q := &s.data
	for len(q.waiting) > 0 && len(stream) < maxBurst {
		first := q.waiting[0]
		stream, q.waiting = append(stream, first.stream...), q.waiting[1:]
		q.bytes[first.from] -= len(first.stream)
		m.count("sent", "source-active")
		m.count("sent", "data")
	}
	if len(q.waiting) == 0 {
		*q = dataQueue{}
	}
	return stream
}
