// Package merge moves a source from a shared tree to its own without losing or
// repeating a packet.
package merge

import (
	"hash/fnv"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

const (
	// overlap is how long both trees are used at least.
	overlap = 200 * time.Millisecond
	// tail is how long duplicates are looked for at least, after the overlap.
	tail = 50 * time.Millisecond
	// patience bounds each of the two, and so the difference in delay between
	// the trees that is made up for.
	patience = time.Second
	// maxWaiting packets may come by the shared tree before the merger stops
	// expecting the source tree, and hands the stream back to the data plane.
	maxWaiting = 5000
	// maxUnpaired bounds the memory of one merger.
	maxUnpaired = 1 << 16

	minHeaderLen = 20
)

// A Side is the tree by which a packet came.
type Side bool

// The two trees.
const (
	FromRP     Side = false
	FromSource Side = true
)

// A Merger makes the switch for one source of one group.
//
// RFC 7761 switches at the first packet on the source tree. That loses whatever
// is still on its way by the shared tree if that is the slower, and otherwise
// repeats what it has already brought. A merger instead has the packets of both
// trees diverted to the engine, and lets each pass once:
//
//   - In the overlap, it takes both. That ends when a packet has come by both
//     trees, for then the shared tree has nothing older to bring. Only now is
//     the SPT bit set, which prunes the shared tree or stops the Registers.
//   - In the tail, it takes the source tree alone. That ends with a packet that
//     the shared tree did not bring, once the last that it did has come. A router
//     above that ends its own merger lets new packets overtake those in its daemon.
type Merger struct {
	// dormant is set while the data plane forwards from the shared tree, and
	// only reports a packet from the source tree.
	dormant  bool
	waited   int
	unpaired map[uint64]sighting
	ttls     map[uint64]byte // with which each packet last came by the source tree
	pieces   map[datagramID][]piece
	// newest is the last packet that the shared tree brought first. If it is early, it came
	// before any by the source tree, and may be older than that tree.
	newest uint64
	early  bool
	// Until a packet has come by both trees, it is not known which is the slower. If the source
	// tree is, its first packets passed before the merger began. So their copies for the
	// interfaces in shared, where the other tree's go, are held.
	met    bool
	shared []int
	held   []heldPacket
	emit   func(packet []byte, out []int)
	// phase runs from the first packet on the source tree, and again from the
	// start of the tail.
	phase timers.Timer
}

type heldPacket struct {
	packet []byte
	out    []int
}

// A sighting is a packet that one tree has brought more often than the other. A
// source may well send the same bytes twice, so they are counted.
type sighting struct {
	from   Side
	count  int
	served []int
}

// New starts an overlap. It calls expired when that, or the tail, has lasted too long,
// and emit for the packets that it has held back. If emit is nil it holds none.
func New(q *timers.Queue, expired func(), emit func(packet []byte, out []int)) *Merger {
	m := &Merger{unpaired: map[uint64]sighting{}, ttls: map[uint64]byte{}, pieces: map[datagramID][]piece{}, emit: emit, met: emit == nil}
	m.phase.Init(q, func() {
		m.release()
		expired()
	})
	return m
}

// Diverts reports whether the merger, which may be nil, has to see every packet.
func (m *Merger) Diverts() bool { return m != nil && !m.dormant }

// StartTail ends the overlap.
func (m *Merger) StartTail() {
	m.release()
	m.dormant = false
	m.phase.Set(patience)
}

// Stop must be called before the merger is discarded.
func (m *Merger) Stop() {
	m.release()
	m.phase.Stop()
}

// release sends what is held, and holds no more.
func (m *Merger) release() {
	for _, h := range m.held {
		m.emit(h.packet, h.out)
	}
	m.met, m.held = true, nil
}

// hold returns the interfaces that get a packet now.
func (m *Merger) hold(packet []byte, from Side, out []int, paired bool) []int {
	switch {
	case m.met:
	case paired && from == FromSource:
		for _, h := range m.held { // the shared tree may yet bring one that has overtaken
			if id := Fingerprint(h.packet); m.unpaired[id].count > 0 {
				seen := m.unpaired[id]
				seen.served = without(seen.served, h.out)
				m.unpaired[id] = seen
			}
		}
		m.met, m.held = true, nil
	case paired || len(m.held) == maxWaiting:
		m.release()
	case from == FromRP:
		m.shared = out
	default:
		if later := without(out, without(out, m.shared)); len(later) > 0 {
			m.held = append(m.held, heldPacket{packet, later})
		}
		return without(out, m.shared)
	}
	return out
}

func without(set, unwanted []int) []int {
	return slices.DeleteFunc(slices.Clone(set), func(index int) bool { return slices.Contains(unwanted, index) })
}

// Forward notes a packet, which is nil in a notice. It sends it, or parts of it, to those of the
// interfaces that the other tree's copy has not been sent to. It reports whether the overlap or
// the tail has done its work.
func (m *Merger) Forward(packet []byte, from Side, out []int, inTail bool, send func(packet []byte, out []int)) (done bool) {
	for _, part := range m.split(packet, from) {
		unserved, isDone := m.forward(part, from, slices.Clone(out), inTail)
		if done = done || isDone; part != nil && len(unserved) > 0 {
			send(part, unserved)
		}
	}
	return done
}

func (m *Merger) forward(packet []byte, from Side, out []int, inTail bool) (unserved []int, done bool) {
	if from == FromSource && !m.phase.Running() {
		m.dormant = false
		m.phase.Set(patience)
	}
	if packet == nil || m.dormant {
		return out, false
	}
	if !m.phase.Running() {
		if m.waited++; m.waited >= maxWaiting {
			m.dormant, m.met, m.unpaired = true, true, map[uint64]sighting{}
			clear(m.pieces)
			return out, false
		}
	}

	id := Fingerprint(packet)
	if from == FromSource && m.hasCircled(id, *ipheader.TTL(packet)) {
		return nil, false
	}
	served, paired := m.pairPiece(packet, id, from)
	if !paired {
		if served, paired = m.pair(id, from, out); !paired {
			m.notePiece(packet, id, from)
		}
	}
	if from == FromRP && !paired {
		m.newest, m.early = id, !m.phase.Running()
	} else if from == FromRP && m.early {
		m.newest = 0 // the source tree is the faster, and has not brought it
	}
	seen, known := m.unpaired[m.newest]
	awaited := known && seen.from == FromRP
	elapsed := patience - m.phase.Remaining()
	unserved = m.hold(packet, from, without(out, served), paired)
	return unserved, !inTail && paired && elapsed >= overlap || inTail && !paired && !awaited && elapsed >= tail
}

// hasCircled reports whether a packet is back from the source's side after two more hops or over. The router there
// may still be on the shared tree, below this one. No loop breaker sees that, as the packet comes the same way each time.
func (m *Merger) hasCircled(id uint64, ttl byte) bool {
	last, known := m.ttls[id]
	if known && int(ttl)+2 <= int(last) {
		return true
	}
	if known || len(m.ttls) < maxUnpaired {
		m.ttls[id] = ttl
	}
	return false
}

func (m *Merger) pair(id uint64, from Side, out []int) (served []int, paired bool) {
	seen, known := m.unpaired[id]
	switch {
	case known && seen.from != from && seen.count == 1:
		delete(m.unpaired, id)
		return seen.served, true
	case known && seen.from != from:
		seen.count--
		m.unpaired[id] = seen
		return seen.served, true
	case known || len(m.unpaired) < maxUnpaired:
		m.unpaired[id] = sighting{from, seen.count + 1, out}
	}
	return nil, false
}

// Fingerprint covers what no router changes: the length, IPv4's identity and fragment fields, the
// protocol, and what follows IPv4's options or IPv6's own header.
func Fingerprint(packet []byte) uint64 {
	hash, parts := fnv.New64a(), [3][]byte{packet[4:7]}
	if ipheader.Is6(packet) {
		parts[2] = packet[ipheader.Len6:]
	} else {
		parts = [3][]byte{packet[2:8], packet[9:10], packet[headerLen(packet):]}
	}
	for _, part := range parts {
		_, _ = hash.Write(part) // cannot fail
	}
	return hash.Sum64()
}
