package breaker

import "time"

const (
	bucketSize = 4
	// A table starts with minBuckets. The small one grows to 256 KiB, and the large one to 4 MiB.
	minBuckets, smallBuckets, largeBuckets = 4, 1 << 11, 1 << 15
	// One packet in so many always goes to the large table.
	sampleRatio = 512
	// loopTime is how long after a loop all of them do.
	loopTime = 10 * time.Second
)

// A stamp is a time in milliseconds, which wraps.
type stamp uint32

func stampOf(t time.Duration) stamp { return stamp(t / time.Millisecond) }

// A record is one passage of a packet.
type record struct {
	digest uint64
	at     stamp
	// tree is the tag of the one that accepted the packet, or zero for a diverted stray.
	tree     uint32
	index    int32 // zero in a free record
	mac      [6]byte
	checksum uint16
	ttl      uint8 // as it arrived
}

func (r *record) from() neighbor { return neighbor{r.index, r.mac} }

func (r *record) isLive(now stamp) bool { return r.index != 0 && now-r.at < stampOf(Memory) }

// A history holds the records. Most go to a table that fits the processor's cache, since a miss there
// costs a tenth of forwarding. The sample in the large table shows a loop that holds too many packets for that.
type history struct {
	small, large table
	// largeUntil is when the small table takes records again.
	largeUntil time.Duration
}

func (h *history) noteLoop(now time.Duration) { h.largeUntil = now + loopTime }

// find returns the live record of the same packet as another, or else false and the record to overwrite.
func (h *history) find(this *record, now time.Duration) (*record, bool) {
	place, known := h.small.find(this, this.at, smallBuckets)
	isLarge := now < h.largeUntil || this.digest>>48%sampleRatio == 0
	if !known && (isLarge || h.largeUntil != 0 && now < h.largeUntil+Memory) { // by when its last records have expired
		if other, known := h.large.find(this, this.at, largeBuckets); known || isLarge {
			return other, known
		}
	}
	return place, known
}

// A table is a hash table of records.
type table [][bucketSize]record

// find gives up a live record only at full size, by chance, and anew for each TTL. If it went by
// age, the packets of one bucket could displace each other on every round of a loop.
func (t *table) find(this *record, now stamp, maxBuckets int) (*record, bool) {
	if len(*t) == 0 {
		*t = make(table, minBuckets)
	}
	bucket := &(*t)[this.digest&uint64(len(*t)-1)]
	var free *record
	for i := range bucket {
		if r := &bucket[i]; !r.isLive(now) {
			free = r
		} else if r.digest == this.digest {
			return r, true
		}
	}
	switch {
	case free != nil:
		return free, false
	case len(*t) == maxBuckets:
		return &bucket[this.digest*uint64(this.ttl)>>32%bucketSize], false
	}
	t.grow(now, maxBuckets)
	return t.find(this, now, maxBuckets)
}

func (t *table) grow(now stamp, maxBuckets int) {
	old := *t
	*t = make(table, 2*len(old))
	for i := range old {
		for j := range old[i] {
			if r := &old[i][j]; r.isLive(now) {
				place, _ := t.find(r, now, maxBuckets)
				*place = *r
			}
		}
	}
}
