package quota

import (
	"encoding/binary"
	"net/netip"
	"time"
)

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

// Admit charges a message to an IPv4 sender, which has a budget for each budget.
func (m *Meter) Admit(now time.Duration, sender netip.Addr, budget int) bool {
	if m.gauge.Limit == 0 {
		return true
	}
	addr := sender.As16()
	key := uint64(budget)<<32 | uint64(binary.BigEndian.Uint32(addr[12:]))
	bucket := uint16(key * m.salt >> (64 - bucketBits))
	paid := max(now, m.paidUntil[bucket]) + time.Second/time.Duration(m.gauge.Limit)
	if paid > now+burst {
		m.gauge.Refuse(sender)
		return false
	}
	m.paidUntil[bucket] = paid
	return true
}
