// Package quota bounds the state that the network can make a router hold. What
// is there already is never evicted to make room.
package quota

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
)

// A Set is the gauges of one router.
type Set struct {
	Groups, Sources, Memberships, Neighbors, RPs, ControlRate Gauge
	FastReroute                                               Gauge

	warn func(message string, args ...any)
	last *Gauge // the latest to refuse
}

// Limits are those of mcast.Limits, with the defaults filled in.
type Limits struct {
	Groups, Sources, Memberships, Neighbors, RPs, ControlRate int
	FastReroute                                               int
}

// SetLimits evicts nothing.
func (s *Set) SetLimits(l Limits) {
	s.Groups.Limit, s.Sources.Limit, s.Memberships.Limit = l.Groups, l.Sources, l.Memberships
	s.Neighbors.Limit, s.RPs.Limit, s.ControlRate.Limit = l.Neighbors, l.RPs, l.ControlRate
	s.FastReroute.Limit = l.FastReroute
}

// A Gauge counts one kind of state. Its zero value admits everything.
type Gauge struct {
	Limit int
	// Reason is why what finds no room is dropped.
	Reason string

	set     *Set
	name    string
	used    int
	refused uint64
}

// Init names the gauges. Warn must limit its own rate, by message.
func (s *Set) Init(warn func(message string, args ...any)) {
	*s = Set{
		Groups:      Gauge{name: "groups", Reason: "group-limit"},
		Sources:     Gauge{name: "sources", Reason: "source-limit"},
		Memberships: Gauge{name: "memberships", Reason: "membership-limit"},
		Neighbors:   Gauge{name: "neighbors", Reason: "neighbor-limit"},
		RPs:         Gauge{name: "rps", Reason: "rp-limit"},
		ControlRate: Gauge{name: "control-rate", Reason: "rate-limit"},
		FastReroute: Gauge{name: "fast-reroute", Reason: status.RerouteLimit},
		warn:        warn,
	}
	for _, g := range s.all() {
		g.set = s
	}
}

func (s *Set) all() []*Gauge {
	return []*Gauge{&s.Groups, &s.Sources, &s.Memberships, &s.Neighbors, &s.RPs, &s.FastReroute, &s.ControlRate}
}

// Refusal is the reason for the latest refusal since it was last called, or "".
func (s *Set) Refusal() (reason string) {
	if s.last != nil {
		reason, s.last = s.last.Reason, nil
	}
	return reason
}

// Refusals counts those of groups and sources.
func (s *Set) Refusals() uint64 { return s.Groups.refused + s.Sources.refused }

// RefusedSince returns the reason for the latest refusal if Refusals has grown beyond
// an earlier value, or "".
func (s *Set) RefusedSince(refusals uint64) string {
	if s.Refusals() == refusals || s.last == nil {
		return ""
	}
	return s.last.Reason
}

// Status describes every gauge.
func (s *Set) Status() []status.Limit {
	var rows []status.Limit
	for _, g := range s.all() {
		if g.Limit > 0 { // or else its feature is off
			rows = append(rows, status.Limit{Name: g.name, Limit: g.Limit, Used: new(g.used), Refused: g.refused})
		}
	}
	rows[len(rows)-1].Used = nil // a rate is no state
	return rows
}

// Admit reports whether there is room for one more, and refuses it if not.
func (g *Gauge) Admit(what netip.Addr) bool { return g.AdmitBeside(g.used, what) }

// AdmitBeside is Admit for a limit on each of several tables, one of which has
// this many.
func (g *Gauge) AdmitBeside(used int, what netip.Addr) bool {
	if g.Limit == 0 || used < g.Limit {
		return true
	}
	g.Refuse(what)
	return false
}

// Refuse counts and logs something that found no room.
func (g *Gauge) Refuse(what netip.Addr) {
	if g.refused++; g.set != nil {
		g.set.last = g
		g.set.warn("the limit on "+g.name+" is reached; refusing more", "limit", g.Limit, "refused", what)
	}
}

// Refused counts what has found no room.
func (g *Gauge) Refused() uint64 { return g.refused }

// Used is what is in use.
func (g *Gauge) Used() int { return g.used }

// Add changes what is in use.
func (g *Gauge) Add(n int) { g.used += n }

// SetUsed is for a gauge whose tables count for themselves.
func (g *Gauge) SetUsed(n int) { g.used = n }

const (
	// burst is how much of its rate a sender may save up.
	burst = 10 * time.Second
	// bucketBits keeps the memory fixed however many senders are forged. Two
	// senders that meet in a bucket share its rate.
	bucketBits = 12
)

// A Meter holds each sender to the rate in a gauge's Limit, in messages a second.
type Meter struct {
	gauge *Gauge
	salt  uint64
	// paidUntil is when each bucket will be empty again.
	paidUntil map[uint16]time.Duration
}

// NewMeter returns a meter. The salt decides who shares a bucket.
func NewMeter(g *Gauge, salt uint64) *Meter {
	return &Meter{gauge: g, salt: salt | 1, paidUntil: map[uint16]time.Duration{}}
}

// Admit charges a message to a sender, which has a budget for each budget.
func (m *Meter) Admit(now time.Duration, sender netip.Addr, budget int) bool {
	if m.gauge.Limit == 0 {
		return true
	}
	key := uint64(budget) << 32
	for word := range slices.Chunk(sender.AsSlice(), 4) {
		key ^= uint64(binary.BigEndian.Uint32(word))
	}
	bucket := uint16(key * m.salt >> (64 - bucketBits))
	paid := max(now, m.paidUntil[bucket]) + time.Second/time.Duration(m.gauge.Limit)
	if paid > now+burst {
		m.gauge.Refuse(sender)
		return false
	}
	m.paidUntil[bucket] = paid
	return true
}
