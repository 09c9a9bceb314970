// Package codec encodes and decodes the control packets of CBT version 3. A bare section
// number refers to the Internet-Draft of August 1998.
package codec

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/onesum"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Protocol is CBT's IP protocol number.
const Protocol = 7

// A Type is one of section 7.1.
type Type uint8

// The types, in the order of their numbers.
const (
	Hello Type = iota
	JoinRequest
	JoinAck
	Quit
	EchoRequest
	EchoReply
	FlushTree
	Bootstrap
	CandidateCore
)

// The options of section 7.2.1.
const (
	optionPreference = iota + 1
	optionOneWay
	optionInclusion
	optionExclusion
	optionSource
)

const (
	version     = 3
	addressSize = 4
	headerSize  = 4
	// wordSize is the alignment of a packet, and the size of the word that starts a payload.
	wordSize = 4
	// PrefixSize is what an option with one prefix takes.
	PrefixSize = 3 + addressSize
	// maxListed addresses follow the originator in a payload whose length has eight bits.
	maxListed = (255-wordSize)/addressSize - 1
	// maxStates bounds what the options of one packet may multiply to.
	maxStates = 1024
	// DefaultPreference is that of a HELLO without the option.
	DefaultPreference = 255
)

// A Message is a control packet of any type.
type Message struct {
	Type Type
	// Preference belongs to a HELLO.
	Preference uint8
	// Origin is the router that started a join, or that sent any of the types 3 to 6.
	Origin netip.Addr
	// Core belongs to a JOIN_REQUEST.
	Core netip.Addr
	// States has at least one in a join and in its acknowledgement. Other types
	// must keep to what Pack gives them.
	States []State
	// Except holds groups that States are not to include.
	Except []netip.Prefix
	OneWay bool
	// PIM is the *wire.Bootstrap or *wire.CandidateRP whose body a type 7 or 8 has (section 8.2).
	PIM wire.Message
}

// Name is that of the message's counters.
func (m *Message) Name() string {
	return [...]string{"hello", "join-request", "join-ack", "quit", "echo-request", "echo-reply", "flush-tree", "bootstrap", "candidate-core"}[m.Type]
}

// IsVital gives HELLOs a rate of their own.
func (m *Message) IsVital() bool { return m.Type == Hello }

// Exempts reports whether the exclusion list holds a state.
func (m *Message) Exempts(s State) bool {
	return slices.ContainsFunc(m.Except, func(groups netip.Prefix) bool { return holds(groups, s.Group) })
}

// Marshal returns the IP payload.
func (m *Message) Marshal() []byte {
	if m.PIM != nil {
		return addHeader(m.Type, m.PIM.Marshal())
	}
	addresses, options := m.arrange()
	b := append(make([]byte, headerSize, 32), byte(wordSize+addressSize*len(addresses)), options.distinct(), 0, 0)
	for _, addr := range addresses {
		b = append(b, addr.AsSlice()...)
	}
	b = append(b, options.bytes...)
	return addHeader(m.Type, append(b, make([]byte, -len(b)&(wordSize-1))...))
}

// arrange shares the message out between payload and options.
func (m *Message) arrange() (addresses []netip.Addr, o options) {
	switch m.Type {
	case Hello:
		o.add(optionPreference, m.Preference)
		return nil, o
	case JoinRequest, JoinAck:
		first, rest := m.States[0], m.States
		if addresses = []netip.Addr{first.Group.Addr(), m.Core, m.Origin}; m.Type == JoinAck {
			addresses = slices.Delete(addresses, 1, 2)
		}
		if first.IsCore() || first.IsGroup() && len(rest) == 1 {
			o.addPrefix(optionSource, first.Source)
			rest = rest[1:]
		}
		for _, s := range rest {
			o.include(s)
		}
	default:
		addresses = []netip.Addr{m.Origin}
		for _, s := range m.States {
			if isListed(s) && len(addresses) <= maxListed {
				addresses = append(addresses, s.Group.Addr())
			} else {
				o.include(s)
			}
		}
	}
	for _, groups := range m.Except {
		o.addPrefix(optionExclusion, groups)
	}
	if m.OneWay {
		o.add(optionOneWay)
	}
	return addresses, o
}

// isListed reports whether an address in the payload says all of a state.
func isListed(s State) bool { return s.Group.IsSingleIP() && !s.Source.IsValid() }

// Pack divides states among messages of the types 3 to 6 that have at most room bytes.
func Pack(states []State, room int) (parts [][]State) {
	const fixed = headerSize + wordSize + addressSize + 2 + wordSize - 1 // with option 2, and padding
	start, size := 0, fixed
	for i, s := range states {
		need := addressSize
		if s.Source.IsValid() {
			need = 2 * PrefixSize
		} else if !isListed(s) {
			need = PrefixSize
		}
		if i > start && (size+need > room || i-start == maxListed) {
			parts, start, size = append(parts, states[start:i]), i, fixed
		}
		size += need
	}
	if start < len(states) {
		parts = append(parts, states[start:])
	}
	return parts
}

type options struct {
	bytes []byte
	seen  [optionSource + 1]bool
}

func (o *options) add(kind uint8, value ...byte) {
	o.bytes, o.seen[kind] = append(append(o.bytes, kind, byte(len(value))), value...), true
}

// addPrefix adds nothing for the zero Prefix.
func (o *options) addPrefix(kind uint8, p netip.Prefix) {
	if p.IsValid() {
		o.add(kind, append([]byte{byte(p.Bits())}, p.Addr().AsSlice()...)...)
	}
}

func (o *options) include(s State) {
	o.addPrefix(optionInclusion, s.Group)
	o.addPrefix(optionSource, s.Source)
}

// distinct is the field "# of options" (section 7.2).
func (o *options) distinct() (n uint8) {
	for _, seen := range o.seen {
		if seen {
			n++
		}
	}
	return n
}

// addHeader overwrites the first four bytes with the common header.
func addHeader(t Type, b []byte) []byte {
	b[0], b[1] = version<<4|byte(t), addressSize
	return withChecksum(b)
}

func withChecksum(b []byte) []byte {
	b[2], b[3] = 0, 0
	binary.BigEndian.PutUint16(b[2:], ^onesum.Add(0, b))
	return b
}
