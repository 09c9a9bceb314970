package codec

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/phloem-router/phloem/internal/onesum"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Parse decodes an IP payload. Its errors wrap those of the package wire.
func Parse(b []byte) (*Message, error) {
	switch {
	case len(b) < headerSize+wordSize:
		return nil, fmt.Errorf("%w: %d bytes are less than any CBT packet", wire.ErrTruncated, len(b))
	case b[0]>>4 != version:
		return nil, fmt.Errorf("%w: CBT version %d", wire.ErrUnsupported, b[0]>>4)
	case onesum.Add(0, b) != 0xffff:
		return nil, wire.ErrChecksum
	case b[1] != addressSize:
		return nil, fmt.Errorf("%w: addresses of %d bytes", wire.ErrUnsupported, b[1])
	}
	m := &Message{Type: Type(b[0] & 0x0f)}
	var err error
	switch {
	case m.Type > CandidateCore:
		err = fmt.Errorf("%w: CBT type %d", wire.ErrUnsupported, m.Type)
	case m.Type >= Bootstrap:
		m.PIM, err = parseBootstrap(m.Type, b)
	default:
		err = m.parse(b[headerSize:])
	}
	if err != nil {
		return nil, err
	}
	return m, nil
}

// parseBootstrap gives the body PIM's header, since section 8.2 takes the format from there.
func parseBootstrap(t Type, b []byte) (wire.Message, error) {
	const pimBootstrap, pimCandidateRP = 0x24, 0x28
	b = slices.Clone(b)
	if b[0], b[1] = pimBootstrap, 0; t == CandidateCore {
		b[0] = pimCandidateRP
	}
	return wire.ParsePIM(withChecksum(b))
}

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: "+format, append([]any{wire.ErrMalformed}, args...)...)
}

// parse reads figure 6 after the common header.
func (m *Message) parse(b []byte) error {
	length := int(b[0])
	switch {
	case length > len(b):
		return fmt.Errorf("%w: a payload of %d bytes in %d", wire.ErrTruncated, length, len(b))
	case length < wordSize || length%addressSize != 0:
		return malformed("payload length %d", length)
	}
	var addresses []netip.Addr
	for field := range slices.Chunk(b[wordSize:length], addressSize) {
		addresses = append(addresses, netip.AddrFrom4([addressSize]byte(field)))
	}
	switch n := len(addresses); {
	case m.Type == Hello && n == 0:
		m.Preference = DefaultPreference
	case m.Type == JoinRequest && n == 3:
		m.Core, m.Origin, addresses = addresses[1], addresses[2], addresses[:1]
	case m.Type == JoinAck && n == 2:
		m.Origin, addresses = addresses[1], addresses[:1]
	case m.Type > JoinAck && n > 0:
		m.Origin, addresses = addresses[0], addresses[1:]
	default:
		return malformed("a %s with %d addresses", m.Name(), n)
	}
	r := optionReader{Message: m, sets: make([]set, 1), sourced: true}
	for _, addr := range addresses {
		r.sets[0].groups = append(r.sets[0].groups, netip.PrefixFrom(addr, addr.BitLen()))
	}
	return r.read(b[length:], int(b[1]))
}

// A set is groups, and the sources that the options after them name.
type set struct{ groups, sources []netip.Prefix }

type optionReader struct {
	*Message
	// sets holds the payload's, and then one for each inclusion list.
	sets []set
	// sourced says that source information may come next.
	sourced bool
}

func (r *optionReader) read(b []byte, count int) error {
	var kinds []byte
	for len(b) > 0 {
		if b[0] == 0 { // padding
			b = b[1:]
			continue
		}
		if len(b) < 2 || len(b) < 2+int(b[1]) {
			return fmt.Errorf("%w: option %d", wire.ErrTruncated, b[0])
		}
		end := 2 + int(b[1])
		if err := r.option(b[0], b[2:end]); err != nil {
			return err
		}
		kinds, b = append(kinds, b[0]), b[end:]
	}
	// Some may count each option, and not each type.
	total := len(kinds)
	slices.Sort(kinds)
	if count != total && count != len(slices.Compact(kinds)) {
		return malformed("%d options where %d are announced", total, count)
	}
	return r.expand()
}

// option passes over a type that it does not know, or that the message has no use for.
func (r *optionReader) option(kind byte, value []byte) error {
	sourced := r.sourced
	r.sourced = kind == optionInclusion || kind == optionSource
	switch {
	case r.Type == Hello && kind == optionPreference:
		if len(value) != 1 {
			return malformed("a preference of %d bytes", len(value))
		}
		r.Preference = value[0]
	case r.Type == Hello || kind == optionPreference || kind > optionSource:
	case kind == optionOneWay:
		r.OneWay = true
	default:
		prefixes, err := parsePrefixes(value, kind != optionSource)
		switch last := &r.sets[len(r.sets)-1]; {
		case err != nil:
			return err
		case kind == optionInclusion:
			r.sets = append(r.sets, set{groups: prefixes})
		case kind == optionExclusion:
			r.Except = append(r.Except, prefixes...)
		case !sourced:
			return malformed("source information follows neither the payload nor an inclusion list")
		default:
			last.sources = append(last.sources, prefixes...)
		}
	}
	return nil
}

func parsePrefixes(value []byte, groups bool) (prefixes []netip.Prefix, err error) {
	if len(value) <= addressSize || len(value)%addressSize != 1 {
		return nil, malformed("a list of prefixes in %d bytes", len(value))
	}
	for field := range slices.Chunk(value[1:], addressSize) {
		addr := netip.AddrFrom4([addressSize]byte(field))
		p := netip.PrefixFrom(addr, int(value[0])).Masked()
		if !p.IsValid() || p.Addr().IsMulticast() != groups {
			return nil, malformed("%s/%d in an option", addr, value[0])
		}
		prefixes = append(prefixes, p)
	}
	return prefixes, nil
}

// expand pairs each group with each of its sources.
func (r *optionReader) expand() error {
	for i, s := range r.sets {
		if i == 0 && r.standsIn(s) {
			continue
		}
		if len(r.States)+len(s.groups)*max(1, len(s.sources)) > maxStates {
			return malformed("more than %d states", maxStates)
		}
		for _, groups := range s.groups {
			if len(s.sources) == 0 {
				r.States = append(r.States, State{Group: groups})
			} else if !groups.Addr().IsMulticast() {
				return malformed("sources for the core %s", groups.Addr())
			}
			for _, sources := range s.sources {
				r.States = append(r.States, State{groups, sources})
			}
		}
	}
	return nil
}

// standsIn reports whether a join's group field is filled only because it has to be, with
// an address from an inclusion list.
func (r *optionReader) standsIn(payload set) bool {
	return (r.Type == JoinRequest || r.Type == JoinAck) && len(payload.sources) == 0 &&
		slices.ContainsFunc(r.sets[1:], func(s set) bool { return slices.ContainsFunc(s.groups, payload.groups[0].Overlaps) })
}
