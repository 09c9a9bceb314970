package rib

import (
	"log/slog"
	"net/netip"
	"time"
)

// Config is what a RIB is made from.
type Config struct {
	Static []Static
	// BGP is nil for a router that does not speak it.
	BGP *BGP
	// IPv6 adds that family. Without it only the interfaces' link-local addresses count, and no
	// IPv6 route is read, installed or exchanged.
	IPv6 bool `json:",omitzero"`
	// Restarting says that a predecessor has crashed and its forwarding goes on. Its
	// kernel routes then stay, and BGP announces nothing, until the RIB is Synced.
	Restarting bool
	// VRF is the one whose table is read and written, and in which BGP runs.
	VRF VRF `json:",omitzero"`
	// Log may be nil.
	Log *slog.Logger
}

// A Static is a configured route.
type Static struct {
	Prefix netip.Prefix
	Via    netip.Addr
	// Interface names the link of a Via that is an IPv6 link-local address, and is empty for any other.
	Interface string `json:",omitzero"`
	Metric    uint32
	// A Multicast route serves reverse-path lookups alone. It is consulted
	// before all other routes but a longer connected one, and is not installed
	// in the kernel.
	Multicast bool
}

// BGP configures the embedded speaker.
type BGP struct {
	AS uint32
	// RouterID is the zero Addr to take one from the interfaces.
	RouterID netip.Addr
	// Networks are announced. Nil means the networks of the configured
	// interfaces that are up; an empty list means none.
	Networks  []netip.Prefix
	Neighbors []Neighbor
	// Socket is where the gobgp client connects, or empty for nowhere.
	Socket string
	// GracefulRestart keeps the routes of a peer that restarts (RFC 4724). With a
	// RestartTime, which is rounded down to seconds, peers are asked to do the same.
	GracefulRestart bool
	RestartTime     time.Duration
}

// A Neighbor is a BGP peer.
type Neighbor struct {
	// Address is zero for whichever router advertises itself on Interface. That session has IPv6
	// next hops for IPv4 (RFC 8950), even while IPv6 is off.
	Address netip.Addr
	// Interface names the link of an IPv6 link-local Address too, and is empty for any other.
	Interface string `json:",omitzero"`
	// AS is zero if External is set, which accepts any but the router's own.
	AS       uint32
	External bool `json:",omitzero"`
	// HoldTime is zero for 90 seconds. Keepalives go at a third of it.
	HoldTime time.Duration
	// Password signs the session's segments (TCP MD5, RFC 2385), unless it is empty. It
	// has at most 80 bytes, and is left out of JSON.
	Password string `json:"-"`
	// MaxPrefixes is zero for no limit. A peer that announces more loses its session for a minute.
	MaxPrefixes uint32 `json:",omitempty"`
}

// An Interface is one of the system's links.
type Interface struct {
	Index int
	Name  string
	// Addresses are the interface's own, of both families, each with its network's length.
	// They leave out those that cannot be used yet, such as tentative ones.
	Addresses []netip.Prefix
	// Peers are the far ends of point-to-point addresses ("ip address add
	// A peer B"). They are on the link although no address's network holds them.
	Peers []netip.Prefix
	// Up means enabled and with a carrier.
	Up       bool
	Loopback bool
	// Configured means that multicast runs here. A route through any other
	// interface is no path.
	Configured bool
	// Unaddressed means that it is waiting for an IPv4 address, and is no path in IPv4
	// until then. It is none in IPv6 until Addresses has a link-local one.
	Unaddressed bool
	// MergedInto is the interface that the owner uses in this one's place, or zero. Routes
	// do not name that one, but Changes reports those by this one when it is another.
	MergedInto int
	// OtherVRF names its VRF, if that is not the RIB's. It then has no addresses, and no route leads through it.
	OtherVRF string
}
