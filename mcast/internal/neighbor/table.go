// Package neighbor runs the PIM Hello protocol on one link: who is there, who
// is designated router, and which delays the link has agreed on (RFC 7761,
// section 4.3).
package neighbor

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/dice"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// An Event is news of a neighbour.
type Event int

// What can happen to a neighbour.
const (
	Up          Event = iota // first heard
	Restarted                // heard with a new generation ID or no longer deaf, so it lacks what it was told
	Readdressed              // has other addresses or capabilities, or has become deaf
	Heard                    // heard again, with nothing new
	Down                     // timed out or said goodbye
)

// maxSecondary bounds the addresses that one neighbour can claim.
const maxSecondary = 2000

// MaxUnreached bounds the networks that one Hello can list as such.
const MaxUnreached = 32

// Settings are what Hellos announce.
type Settings struct {
	DRPriority    uint32
	HelloInterval time.Duration
	Propagation   time.Duration
	Override      time.Duration
	// Old announces no capability. DraftUMP announces UMP in the draft's own way
	// too, which takes the place of the DR priority.
	Old, DraftUMP, Relays bool
	// StateRefresh is its interval, or zero for a router that is not capable of it.
	StateRefresh time.Duration
	// Closed says that the router forwards nothing onto the link, and Deaf that it hears nobody there.
	Closed, Deaf bool
	// BFD is its interval, or zero on a link without it. BFDHead announces a multipoint session (RFC 9186).
	BFD     time.Duration
	BFDHead bool
	// ECMP is that of wire.Hello.
	ECMP uint32
}

// Config is a Table's link and its surroundings.
type Config struct {
	Addr netip.Addr
	Settings

	Timers *timers.Queue
	Dice   dice.Dice
	Send   func(*wire.Hello)
	// Changed is called once the table shows the event.
	Changed func(netip.Addr, Event)
	Warn    func(message string, args ...any)
}

// A Table is this router's view of the other routers on a link.
type Table struct {
	Config
	// Reason is that of the latest Down or Restarted. Failed is set during a Down that BFD has caused.
	Reason string
	Failed bool
	// Rerouted is set during an event whose Hello lists other networks as unreached.
	Rerouted bool

	neighbors map[netip.Addr]*neighbor
	owners    map[netip.Addr]*neighbor // by secondary address
	greeter
}

type neighbor struct {
	addr      netip.Addr
	hello     *wire.Hello // the last one
	mac       [6]byte
	shown     Capability    // see Credit
	deafUntil time.Duration // see SetDeaf
	since     time.Duration
	// helloDue is zero unless its Hellos lack this router, and then counts ours.
	helloDue int
	asking   timers.Timer
	liveness timers.Timer
	// doubts counts the Hellos that have asked for it since its BFD session failed. forgot is set while it has dropped this router.
	doubts int
	forgot bool
}

// New returns a table that is empty and silent until Start.
func New(c Config) *Table {
	t := &Table{Config: c, neighbors: map[netip.Addr]*neighbor{}, owners: map[netip.Addr]*neighbor{}}
	t.periodic.InitPriority(c.Timers, t.periodicHello)
	t.triggered.InitPriority(c.Timers, t.sendHello)
	return t
}

// Receive records a Hello. The MAC is zero if it is not known.
func (t *Table) Receive(from netip.Addr, mac [6]byte, hello *wire.Hello) {
	n, known := t.neighbors[from]
	if hello.HoldTime == 0 {
		if known {
			t.remove(n, "it said goodbye")
		}
		return
	}

	if len(hello.Addresses) > maxSecondary {
		t.Warn("ignoring some of a neighbour's addresses, as it lists too many", "neighbor", from, "limit", maxSecondary)
		hello.Addresses = slices.Clone(hello.Addresses[:maxSecondary])
	}

	event := Heard
	switch {
	case !known:
		event, n = Up, &neighbor{addr: from, hello: &wire.Hello{}}
		n.liveness.InitPriority(t.Timers, func() { t.expire(n) })
		n.asking.InitPriority(t.Timers, func() { t.ask(n) })
		t.neighbors[from] = n
	case hello.GenerationID != nil && n.hello.GenerationID != nil && *hello.GenerationID != *n.hello.GenerationID:
		event, t.Reason = Restarted, "its Hello has a new generation ID"
	case !slices.Equal(hello.Addresses, n.hello.Addresses), capabilities(hello) != capabilities(n.hello), cmp.Or(mac, n.mac) != n.mac,
		hello.BFDDiscriminator != n.hello.BFDDiscriminator && t.BFD > 0, hello.ECMP != n.hello.ECMP && t.ECMP != 0:
		event = Readdressed
	}
	wasDeaf, usurped, wasListed := n.isDeaf(), n.usurps(), event != Up && event != Restarted && !n.lacks(t.Addr)
	if event == Up || event == Restarted {
		n.since, n.shown, n.deafUntil, n.forgot = t.Timers.Now(), 0, 0, false
		t.oweHello()
		t.answerPromptly()
	}
	if hello.HoldTime == wire.Forever {
		n.liveness.Stop()
	} else {
		n.liveness.Set(hello.HoldTime)
	}
	t.disown(n)
	hello.Unreached = hello.Unreached[:min(len(hello.Unreached), MaxUnreached)]
	t.Rerouted = !slices.Equal(hello.Unreached, n.hello.Unreached)
	n.hello, n.mac = hello, cmp.Or(mac, n.mac)
	t.claim(n)
	forgotten := t.mayHaveForgotten(n, wasListed)
	switch t.noteHearing(n); {
	case (wasDeaf && !n.isDeaf() || forgotten) && event != Restarted:
		event, t.Reason = Restarted, "it hears this router again"
	case event == Heard && usurped != n.usurps():
		event = Readdressed
	}
	t.Changed(from, event)
	t.Rerouted = false
}

// expire tells the neighbour, which may still hear us.
func (t *Table) expire(n *neighbor) {
	if n.doubts > 0 {
		t.probe(n)
		return
	}
	if n.hello.Hearing != nil && !t.Old {
		t.triggered.Lower(triggeredHelloDelay)
	}
	t.remove(n, "no Hello came within its hold time")
}

// Expel forgets the neighbours that match, as if they had said goodbye.
func (t *Table) Expel(match func(netip.Addr) bool) {
	for _, addr := range t.Addrs() {
		if match(addr) {
			t.remove(t.neighbors[addr], "a filter no longer allows it")
		}
	}
}

// Clear forgets a neighbour, and reports whether there was one. A new generation ID has it say Hello and join again at once.
func (t *Table) Clear(addr netip.Addr) bool {
	if !t.Has(addr) {
		return false
	}
	t.generation = t.Dice.Uint32()
	t.remove(t.neighbors[addr], "it was cleared")
	t.oweHello()
	return true
}

func (t *Table) remove(n *neighbor, reason string) {
	t.Reason = reason
	n.liveness.Stop()
	n.asking.Stop()
	t.disown(n)
	delete(t.neighbors, n.addr)
	t.reviewClaim()
	t.Changed(n.addr, Down)
}

// claim gives a neighbour the secondary addresses of its last Hello. The latest
// claim to an address holds (section 4.3.4).
func (t *Table) claim(n *neighbor) {
	for _, addr := range n.hello.Addresses {
		if addr == n.addr || addr.Is4() != n.addr.Is4() {
			continue
		}
		if other, taken := t.owners[addr]; taken && other != n {
			t.Warn("two neighbours claim one secondary address", "address", addr, "first", other.addr, "second", n.addr)
		}
		t.owners[addr] = n
	}
}

func (t *Table) disown(n *neighbor) {
	for _, addr := range n.hello.Addresses {
		if t.owners[addr] == n {
			delete(t.owners, addr)
		}
	}
}

// Len is the number of neighbours.
func (t *Table) Len() int { return len(t.neighbors) }

// Addrs lists their primary addresses, in order.
func (t *Table) Addrs() []netip.Addr {
	return slices.SortedFunc(maps.Keys(t.neighbors), netip.Addr.Compare)
}

// Hello is the last from a neighbour, or an empty one for any other address.
func (t *Table) Hello(addr netip.Addr) *wire.Hello {
	if !t.Has(addr) {
		return &wire.Hello{}
	}
	return t.neighbors[addr].hello
}

// Has reports whether a primary address is a live neighbour's.
func (t *Table) Has(addr netip.Addr) bool { return t.neighbors[addr] != nil }

// MAC is a neighbour's Ethernet address, or zero.
func (t *Table) MAC(addr netip.Addr) (mac [6]byte) {
	if t.Has(addr) {
		mac = t.neighbors[addr].mac
	}
	return mac
}

// SetMAC takes a neighbour's Ethernet address, where that comes after its Hello.
func (t *Table) SetMAC(addr netip.Addr, mac [6]byte) {
	if n := t.neighbors[addr]; n != nil && cmp.Or(mac, n.mac) != n.mac {
		n.mac = mac
		t.Changed(addr, Readdressed)
	}
}

// ByMAC returns the lowest neighbour with an Ethernet address, or the zero Addr.
func (t *Table) ByMAC(mac [6]byte) (found netip.Addr) {
	for addr, n := range t.neighbors {
		if n.mac == mac && (!found.IsValid() || addr.Less(found)) {
			found = addr
		}
	}
	return found
}

// KnowsEveryMAC reports whether a frame from any other address is none of a neighbour's.
func (t *Table) KnowsEveryMAC() bool { return !t.ByMAC([6]byte{}).IsValid() }

// SetDeaf notes, for its hold time, whether a neighbour has failed to answer what it must.
func (t *Table) SetDeaf(addr netip.Addr, deaf bool) {
	if n := t.neighbors[addr]; n != nil {
		if n.deafUntil = 0; deaf {
			n.deafUntil = t.Timers.Now() + n.hello.HoldTime
		}
	}
}

// IsDeaf follows SetDeaf, and the neighbour's own list of those whom it hears.
func (t *Table) IsDeaf(addr netip.Addr) bool {
	return t.Has(addr) && (t.neighbors[addr].isDeaf() || t.Timers.Now() < t.neighbors[addr].deafUntil)
}

// Primary is the macro NBR: the primary address of the neighbour that owns an
// address.
func (t *Table) Primary(addr netip.Addr) (netip.Addr, bool) {
	if t.Has(addr) {
		return addr, true
	}
	if n, ok := t.owners[addr]; ok {
		return n.addr, true
	}
	return netip.Addr{}, false
}

// Status lists the neighbours by address.
func (t *Table) Status(link string) []status.Neighbor {
	var rows []status.Neighbor
	for _, addr := range t.Addrs() {
		n := t.neighbors[addr]
		row := status.Neighbor{
			Interface: link, Address: addr, Uptime: status.SecondsOf(t.Timers.Now() - n.since),
			DRPriority: n.hello.DRPriority, Bidir: n.hello.Bidir, UMP: t.Can(addr, UMP), Deaf: n.isDeaf(),
		}
		if n.liveness.Running() {
			row.Expires = new(status.SecondsOf(n.liveness.Remaining()))
			// Phloem's hold time is three and a half intervals.
			row.Overdue = row.UMP && n.hello.HoldTime-n.liveness.Remaining() > n.hello.HoldTime/3+time.Second
		}
		for _, secondary := range n.hello.Addresses {
			if t.owners[secondary] == n {
				row.Secondary = append(row.Secondary, secondary)
			}
		}
		rows = append(rows, row)
	}
	return rows
}
