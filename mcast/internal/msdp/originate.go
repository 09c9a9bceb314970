package msdp

import (
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

// An RP cannot know when every other has joined a new source. It encapsulates for ample time to do
// so, or for as many packets as the engine should handle of a fast stream (section 8).
const (
	encapsulationTime    = 2 * time.Second
	encapsulationPackets = 5000
)

// SourceHeard announces a new source of this RP, and sends its first packets along.
func (m *Speaker) SourceHeard(r protocol.Registration, packet []byte) (wantsPackets bool) {
	if len(m.peers) == 0 {
		return false
	}
	c := channel{r.Source, r.Group}
	e := m.find(c).of(netip.Addr{})
	if e == nil {
		e = m.add(c, netip.Addr{}, nil)
		e.packetsLeft = encapsulationPackets
	}
	now := m.env.Timers.Now()
	if packet != nil && e.packetsLeft == encapsulationPackets {
		e.encapsulatesUntil = now + encapsulationTime
	}
	if e.packetsLeft == 0 || now >= e.encapsulatesUntil {
		return false
	}
	if packet != nil {
		if e.packetsLeft--; !m.sendData(e, nil, packet) {
			e.packetsLeft = 0
		}
	}
	return e.packetsLeft > 0
}

// SourceGone ends the announcements. MSDP has no message for that, so the peers' entries expire.
func (m *Speaker) SourceGone(source, group netip.Addr) {
	if e := m.find(channel{source, group}).of(netip.Addr{}); e != nil {
		m.remove(e, "the source is no longer active")
	}
}

// originator is the address by which this router's SAs name it to a peer. That of the session passes the peer's
// first rule of peer-RPF, and is unique if the session is to work from anywhere (RFC 3446, section 3.1.3).
// But an RP that avoids its RP's address in a mesh group shares that address, and so never names it.
func (m *Speaker) originator(to *peer) netip.Addr {
	if m.settings.OriginatorID.IsValid() {
		return m.settings.OriginatorID
	}
	if m.env.Ranges.IsRP(to.Source) {
		for _, p := range m.peers {
			if p.MeshGroup != "" && !m.env.Ranges.IsRP(p.Source) {
				return p.Source
			}
		}
	}
	return to.Source
}

func (m *Speaker) isOriginator(addr netip.Addr) bool {
	return addr == m.settings.OriginatorID || slices.ContainsFunc(m.peers, func(p *peer) bool { return p.Source == addr && m.originator(p) == addr })
}
