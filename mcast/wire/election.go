package wire

import (
	"encoding/binary"
	"math"
	"net/netip"
	"time"
)

// An ElectionKind is the subtype of an Election.
type ElectionKind uint8

// The subtypes of RFC 5015, section 3.7.1.
const (
	Offer   ElectionKind = 1
	Winner  ElectionKind = 2
	Backoff ElectionKind = 3
	Pass    ElectionKind = 4
)

// A Metric is a router's distance to an RP or a source. Preference counts
// first, and lower is better.
type Metric struct {
	Preference uint32
	Metric     uint32
}

// An Election is a message of the designated forwarder election (RFC 5015,
// section 3.7). Marshal ignores the fields that its Kind does not have.
type Election struct {
	Kind ElectionKind
	RP   netip.Addr
	// Metric is the sender's.
	Metric Metric
	// Target is the router with the best offer in a Backoff, and the new
	// winner in a Pass. TargetMetric is what it offered.
	Target       netip.Addr
	TargetMetric Metric
	// Interval is how long a Backoff asks the others to wait. It travels in
	// milliseconds.
	Interval time.Duration
}

func (*Election) isMessage() {}

// Name returns "offer", "winner", "backoff" or "pass", and "election" if Kind
// is none of those.
func (m *Election) Name() string {
	if m.Kind > Pass {
		return "election"
	}
	return [...]string{"election", "offer", "winner", "backoff", "pass"}[m.Kind]
}

// Marshal implements Message.
func (m *Election) Marshal() []byte {
	b := appendCandidate(pimHeader(typeElection, uint8(m.Kind), 32), m.RP, m.Metric)
	if m.Kind == Backoff || m.Kind == Pass {
		b = appendCandidate(b, m.Target, m.TargetMetric)
	}
	if m.Kind == Backoff {
		b = binary.BigEndian.AppendUint16(b, unitsUp(m.Interval, time.Millisecond, math.MaxUint16))
	}
	return withChecksum(b)
}

func appendCandidate(b []byte, a netip.Addr, m Metric) []byte {
	b = binary.BigEndian.AppendUint32(appendEncoded(b, a), m.Preference)
	return binary.BigEndian.AppendUint32(b, m.Metric)
}

func parseElection(r *reader, kind ElectionKind) Message {
	if kind < Offer || kind > Pass {
		r.fail(ErrUnsupported, "DF election subtype %d", kind)
	}
	m := &Election{Kind: kind, RP: r.unicast(), Metric: r.metric()}
	if kind == Backoff || kind == Pass {
		m.Target, m.TargetMetric = r.unicast(), r.metric()
	}
	if kind == Backoff {
		m.Interval = time.Duration(r.uint16()) * time.Millisecond
	}
	return m
}

func (r *reader) metric() Metric { return Metric{Preference: r.uint32(), Metric: r.uint32()} }
