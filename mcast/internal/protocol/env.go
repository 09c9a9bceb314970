package protocol

import (
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/dice"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/quota"
	"github.com/phloem-router/phloem/mcast/internal/rpf"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Env is an instance as its protocols see it.
type Env struct {
	Sender
	Addressing
	Observer
	Family family.Family
	Timers *timers.Queue
	Dice   dice.Dice
	RPF    *rpf.Tracker
	FIB    *Journal
	Log    *slog.Logger
	// Quota has to admit each new group and source.
	Quota *quota.Set
	// Ranges is replaced whenever the mappings change. Until SettlesAt, other routers may map groups differently.
	Ranges    *rpmap.Map
	SettlesAt time.Duration
	// Moved holds the groups that the last change may have given another mapping.
	Moved []netip.Prefix
	// Static holds the configured ones among them.
	Static []rpmap.Mapping
	// Links are those that are up. A LinkObserver finds the change made.
	Links ordered.ByIndex[*Link]
	// Addresses counts the interfaces that have each of the router's addresses, but for those that family.IsScoped.
	Addresses map[netip.Addr]int

	// Protocols holds all that run, and Settings the settings of each. See Find.
	Protocols, Settings []any
	Sparse              SparseSettings
	// DraftTransition makes bidirectional modes ignore every (S,G) Join.
	DraftTransition bool
}

// Owns reports whether an address is on one of the router's interfaces.
func (e *Env) Owns(addr netip.Addr) bool { return e.Addresses[addr] > 0 }

// IsOnPath reports whether a link may be on the reverse path to a watched address, or has that address.
func (e *Env) IsOnPath(l *Link) bool {
	return e.RPF.Uses(l.Index) || slices.ContainsFunc(slices.Concat(l.Addresses, l.Networks), func(p netip.Prefix) bool { return e.RPF.IsWatched(p.Addr()) })
}

// LinkNames names those of some interfaces that are up. The list is never nil.
func (e *Env) LinkNames(indexes []int) []string {
	names := []string{}
	for _, index := range indexes {
		if l := e.Links.Get(index); l != nil {
			names = append(names, l.Name)
		}
	}
	return names
}

// Unsettled reports whether other routers may, for a moment, map groups differently from this one.
func (e *Env) Unsettled() bool { return e.Timers.Now() < e.SettlesAt }

// SparseSettings is mcast.Sparse with the defaults filled in, and mcast.Config's ECMP.
type SparseSettings struct {
	NeverSwitch, ECMP   bool
	Keepalive           time.Duration
	RegisterSuppression time.Duration
}

// A Sender puts packets on the network.
type Sender interface {
	// Transmit sends a control message.
	Transmit(Dispatch, Message)
	// Emit sends a data packet, as it is, out of some interfaces. A nil packet is one that the data plane has sent.
	Emit(packet []byte, out []int)
}

// Addressing answers what depends on all the links together.
type Addressing interface {
	// Shares reports whether another router is known to have one of this router's addresses.
	Shares(netip.Addr) bool
	// Routable is the source for what a link's router sends beyond the link: its address there, or another if
	// that is link-local. It is the zero Addr if the router has no other. The link may be nil.
	Routable(on *Link, to netip.Addr) netip.Addr
	// LinkToward is that of the reverse path to a watched address, or nil.
	LinkToward(netip.Addr) *Link
}

// Unicast sends a PIM message by the system's routes. The system chooses the source if from is the zero Addr.
func (e *Env) Unicast(from, to netip.Addr, tos uint8, m wire.Message) {
	e.Transmit(Dispatch{Protocol: wire.ProtocolPIM, From: from, To: to, TOS: tos}, m)
}

// An Observer takes what the operator may want to know.
type Observer interface {
	// Tell passes an event on to whoever watches.
	Tell(status.Event)
	// Warn is for what the network can provoke, and is limited in rate.
	Warn(message string, args ...any)
	// Note records what a PacketHandler has made of a request.
	Note(Answer)
}

// An Answer to a request is kept for "phloem explain" if it has a Reason, until the same request is granted.
type Answer struct {
	Protocol int
	// Link may be nil, and Source the zero Addr.
	Link                *Link
	From, Group, Source netip.Addr
	Reason              string
}
