package packet

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"hash/crc32"
	"net/netip"
	"time"
)

// A Greeting says that a PIM neighbour speaks Nimpim.
type Greeting struct {
	Router netip.Addr
	// Session changes when the sender may have forgotten what it was told on the link.
	Session uint32
	// Hold is zero in a goodbye.
	Hold time.Duration
}

func (Greeting) kind() (byte, string) { return greetingType, "greeting" }

func (g Greeting) appendTo(b []byte) []byte {
	return appendSeconds(binary.BigEndian.AppendUint32(appendAddr(b, g.Router), g.Session), g.Hold)
}

func (r *reader) greeting() Greeting {
	return Greeting{Router: r.unicast(), Session: uint32(r.number(4)), Hold: r.seconds()}
}

// A Key names one interface of one router.
type Key struct {
	Router netip.Addr
	Index  uint32
}

// Compare orders keys by router.
func (k Key) Compare(other Key) int {
	return cmp.Or(k.Router.Compare(other.Router), cmp.Compare(k.Index, other.Index))
}

func (k Key) appendTo(b []byte) []byte {
	return binary.BigEndian.AppendUint32(appendAddr(b, k.Router), k.Index)
}

func (r *reader) key() Key { return Key{r.unicast(), uint32(r.number(4))} }

// A Record is an interface on the map. One without addresses has been withdrawn.
type Record struct {
	Key
	Sequence uint64
	Lifetime time.Duration
	Interface
}

// An Interface is what a Record says.
type Interface struct {
	// Cost is that of sending a packet out of it.
	Cost uint16
	// Addresses starts with the primary one.
	Addresses            []netip.Addr
	Networks, Boundaries []netip.Prefix
	Peers                []Peer
}

// A Peer is a router that an interface hears, and its address there.
type Peer struct{ Router, Addr netip.Addr }

// Equal reports whether both say the same.
func (i Interface) Equal(other Interface) bool { return bytes.Equal(i.encode(nil), other.encode(nil)) }

func (i Interface) encode(b []byte) []byte {
	b = appendList(binary.BigEndian.AppendUint16(b, i.Cost), i.Addresses, appendAddr)
	b = appendList(appendList(b, i.Networks, appendPrefix), i.Boundaries, appendPrefix)
	return appendList(b, i.Peers, func(b []byte, p Peer) []byte { return appendAddr(appendAddr(b, p.Router), p.Addr) })
}

func (Record) kind() (byte, string) { return updateType, "map-update" }

func (c Record) appendTo(b []byte) []byte {
	return c.encode(appendSeconds(binary.BigEndian.AppendUint64(c.Key.appendTo(b), c.Sequence), c.Lifetime))
}

func (r *reader) record() Record {
	c := Record{Key: r.key(), Sequence: r.number(8), Lifetime: r.seconds(), Interface: Interface{
		Cost:       uint16(r.number(2)),
		Addresses:  list(r, MaxAddresses, (*reader).unicast),
		Networks:   list(r, MaxNetworks, (*reader).prefix),
		Boundaries: list(r, MaxBoundaries, (*reader).prefix),
		Peers:      list(r, MaxPeers, func(r *reader) Peer { return Peer{r.unicast(), r.unicast()} }),
	}}
	r.require(c.Cost > 0 || len(c.Addresses) == 0, "an interface costs nothing")
	return c
}

// A Summary names one version of a record, and acknowledges it.
type Summary struct {
	Key
	Sequence uint64
	// Digest tells apart what a router has said under one number before and after a restart.
	Digest uint32
}

// Summary returns that of the record.
func (c Record) Summary() Summary {
	return Summary{c.Key, c.Sequence, crc32.ChecksumIEEE(c.encode(nil))}
}

// Supersedes reports whether this is the later of two versions of a record.
func (s Summary) Supersedes(other Summary) bool {
	return cmp.Or(cmp.Compare(s.Sequence, other.Sequence), cmp.Compare(s.Digest, other.Digest)) > 0
}

func (Summary) kind() (byte, string) { return ackType, "map-ack" }

func (s Summary) appendTo(b []byte) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(s.Key.appendTo(b), s.Sequence), s.Digest)
}

func (r *reader) summary() Summary { return Summary{r.key(), r.number(8), uint32(r.number(4))} }
