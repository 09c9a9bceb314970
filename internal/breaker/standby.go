package breaker

import (
	"cmp"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
)

// selectionInterval lies between two notices of the event Selected that tell of no change.
const selectionInterval = time.Second

// A channel is the state of a protected tree, which fib.Tree describes.
type channel struct {
	// standby is the other interface while it carries packets, or zero.
	active, standby int
	// Each of the first two is when that interface has failed, if it goes on missing what the other brings.
	// It is zero while nothing is missing, so a source that pauses or is slow starts no clock.
	activeDue, standbyDue, noticeDue time.Duration
}

// Follow has to be told each change of the Table's trees.
func (b *Breaker) Follow(changes []fib.TreeChange) {
	for _, c := range changes {
		if c.Tree == nil || !c.Tree.OneWay || c.Tree.Timeout <= 0 {
			delete(b.channels, c.ID)
		}
	}
}

// selects reports whether a packet that has come by one of a protected tree's paths is to pass.
func (b *Breaker) selects(now time.Duration, f *Frame) bool {
	if b.channels == nil {
		b.channels, b.ledger = map[fib.TreeID]*channel{}, make(ledger, ledgerBuckets)
	}
	c := b.channels[f.Route.Tree]
	if c == nil {
		c = &channel{}
		b.channels[f.Route.Tree] = c
	}
	before, in := *c, int32(f.Interface)
	c.active = cmp.Or(c.active, f.Route.Paths[0])

	digest, _ := identify(f.Packet, f.SegmentSize)
	entry := b.ledger.find(mix(digest, uint64(f.Route.Tree)), in, now)
	first := entry.settle(in)
	if f.Interface == c.active {
		c.hearActive(now, first == unseen)
	} else {
		c.hearStandby(now, f, first == unseen, entry.count == 0)
	}
	passes := first == dropped || first == unseen && f.Interface == c.active
	if first == unseen {
		entry.enter(in, passes, now)
	}

	if c.active != before.active || c.standby != before.standby || now >= c.noticeDue {
		c.noticeDue = now + selectionInterval
		source, group := fib.Addresses(f.Packet)
		b.Notify(fib.Upcall{Event: fib.Selected, Source: source, Group: group, Interface: c.active, First: c.standby})
	}
	return passes
}

func (c *channel) hearActive(now time.Duration, isNew bool) {
	switch c.activeDue = 0; {
	case !isNew:
	case c.standbyDue == 0:
		c.standbyDue = now + Memory
	case now >= c.standbyDue:
		c.standby = 0
	}
}

// hearStandby takes a packet that is not new for a sign that the standby is only behind. One of many
// identical ones is none, since the standby may have lost some of those long ago.
func (c *channel) hearStandby(now time.Duration, f *Frame, isNew, isSettled bool) {
	isGone := c.active == 0 || c.active != f.Route.Paths[0] && c.active != f.Route.Paths[1]
	switch c.standby, c.standbyDue = f.Interface, 0; {
	case isNew && (isGone || c.activeDue != 0 && now >= c.activeDue):
		c.active, c.standby, c.activeDue = f.Interface, 0, 0
	case isNew && c.activeDue == 0:
		c.activeDue = now + f.Route.Timeout
	case !isNew && isSettled:
		c.activeDue = 0
	}
}

// What has become of a packet's first copy.
const dropped, unseen, passed = -1, 0, 1

// A balance counts the copies of a packet that one interface has brought, and its partner has not. A source
// may send the same bytes many times, and no more then pass than one interface has brought.
type balance struct {
	digest      uint64
	at          time.Duration
	by, partner int32
	// count is negative if they were dropped.
	count int
}

// settle takes a copy, and returns what has become of the first.
func (b *balance) settle(in int32) (first int) {
	if b.by == in {
		return unseen
	}
	if b.partner != in && b.count == 0 { // the route has moved to a third interface
		b.count = passed
	}
	first = cmp.Compare(b.count, 0)
	b.partner, b.count = in, b.count-first
	return first
}

// enter takes a packet that is new.
func (b *balance) enter(in int32, passes bool, now time.Duration) {
	fate := dropped
	if passes {
		fate = passed
	}
	if b.by != in {
		b.partner = b.by
	}
	if b.count*fate < 0 {
		b.count = 0
	}
	b.by, b.at, b.count = in, now, b.count+fate
}

// ledgerBuckets take 2 MiB.
const ledgerBuckets = 1 << 14

// A ledger is a hash table of the balances of all channels.
type ledger [][bucketSize]balance

// find gives a new packet the place of the oldest balance, and prefers one that is settled.
func (l ledger) find(digest uint64, in int32, now time.Duration) *balance {
	bucket := &l[digest%ledgerBuckets]
	place, oldest := &bucket[0], time.Duration(0)
	for i := range bucket {
		b := &bucket[i]
		rank := now - b.at
		if b.digest == digest && rank < Memory {
			return b
		}
		if b.count == 0 {
			rank += Memory
		}
		if rank > oldest {
			place, oldest = b, rank
		}
	}
	*place = balance{digest: digest, at: now, by: in}
	return place
}
