package nimpim

import (
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/merge"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

type phase int

const (
	// At first we hold nothing, since the old forwarder may have sent it before we looked.
	wary phase = iota
	// Then we hold packets, while it brings the last of those that we do not have.
	watching
	// Then we accept the joins. It overhears that, and stops while we are still holding.
	holding
	// Then we send what it has not, and go on leaving out what it has.
	trailing
)

const (
	// phaseTime bounds the difference in delay between the trees that is made up for.
	phaseTime = 100 * time.Millisecond
	// maxHeld bounds the bytes of all handovers, and maxNoted the packets of one.
	maxHeld, maxNoted = 16 << 20, 1 << 13
)

// A handover moves a source on a LAN from the shared tree's forwarder to this router, without
// losing or repeating a packet. It compares the packets that we get with those on the LAN.
type handover struct {
	branch *branch
	phase  phase
	timer  timers.Timer
	// held are packets that only we have had, and overheard those that only the LAN has.
	held      []heldPacket
	overheard map[uint64]int
}

type heldPacket struct {
	id    uint64
	bytes []byte
}

// reviewHandover reports whether the link's joins have to wait for one.
func (b *branch) reviewHandover() (wait bool) {
	f := b.flow
	if f.id.Shared || !b.isOurs() || f.isRefused() {
		b.endHandover()
		return false
	}
	s, shared := f.group.sources.Get(f.id.Root), f.group.shared.at(b.port)
	if b.handover == nil && shared.bringsByAnother(s.addr) && s.isCrowded(b.port) && b.isAboutToStart() {
		h := &handover{branch: b, overheard: map[uint64]int{}}
		h.timer.Init(b.mode.env.Timers, func() {
			h.advance()
			s.update()
		})
		b.handover = h
	}
	h := b.handover
	if h != nil && !h.timer.Running() && f.isAttached() {
		h.timer.Set(phaseTime)
	}
	return h != nil && h.phase <= watching
}

// bringsByAnother reports whether another router forwards a source onto a branch of the shared tree.
func (b *branch) bringsByAnother(source netip.Addr) bool {
	return b != nil && !b.isOurs() && slices.ContainsFunc(b.joins, func(j *join) bool { return j.served && !holds(j.Except, source) })
}

// isAboutToStart reports that nobody is served yet, and somebody has not been refused.
func (b *branch) isAboutToStart() bool {
	return !b.isLive() && slices.ContainsFunc(b.joins, func(j *join) bool { return j.verdict == nil })
}

func (b *branch) endHandover() {
	if h := b.handover; h != nil {
		h.timer.Stop()
		h.release(false)
		b.handover = nil
	}
}

func (h *handover) advance() {
	if h.phase == trailing {
		h.branch.endHandover()
		return
	}
	h.timer.Set(phaseTime)
	if h.phase++; h.phase > holding {
		h.release(h.branch.isLive())
	}
}

func (h *handover) release(send bool) {
	m := h.branch.mode
	for _, each := range h.held {
		if m.held -= len(each.bytes); send {
			m.env.Emit(each.bytes, []int{h.branch.Index})
		}
	}
	h.held = nil
}

// overhear notes a packet that the old forwarder has sent.
func (h *handover) overhear(packet []byte) {
	id := merge.Fingerprint(packet)
	switch i := slices.IndexFunc(h.held, func(each heldPacket) bool { return each.id == id }); {
	case i >= 0:
		h.branch.mode.held -= len(h.held[i].bytes)
		h.held = slices.Delete(h.held, i, i+1)
	case len(h.overheard) < maxNoted:
		h.overheard[id]++
	}
}

// admits reports whether a packet from our tree may go onto the LAN now. Without room to
// hold it, we risk a duplicate once we forward there, and a loss before.
func (h *handover) admits(packet []byte) bool {
	id, m := merge.Fingerprint(packet), h.branch.mode
	if h.overheard[id] > 0 {
		if h.overheard[id]--; h.overheard[id] == 0 {
			delete(h.overheard, id)
		}
		return false
	}
	if h.phase == wary {
		return false
	}
	if h.phase == trailing || len(h.held) >= maxNoted || m.held+len(packet) > maxHeld {
		return true
	}
	h.held, m.held = append(h.held, heldPacket{id, packet}), m.held+len(packet)
	return false
}
