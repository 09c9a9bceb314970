package breaker

import "time"

// A history grows to 4 MiB.
const bucketSize, minBuckets, maxBuckets = 4, 4, 1 << 15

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

// A history is a hash table of records.
type history [][bucketSize]record

// find returns the live record of the same packet as another, or else false and the record to overwrite.
//
// A history of full size gives up a live record by chance, and anew for each TTL. If it went by age,
// the packets of one bucket could displace each other on every round of a loop.
func (h *history) find(this *record, now stamp) (*record, bool) {
	if len(*h) == 0 {
		*h = make(history, minBuckets)
	}
	bucket := &(*h)[this.digest&uint64(len(*h)-1)]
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
	case len(*h) == maxBuckets:
		return &bucket[mix(this.digest, uint64(this.ttl))>>32%bucketSize], false
	}
	h.grow(now)
	return h.find(this, now)
}

func (h *history) grow(now stamp) {
	old := *h
	*h = make(history, 2*len(old))
	for i := range old {
		for _, r := range &old[i] {
			if r.isLive(now) {
				place, _ := h.find(&r, now)
				*place = r
			}
		}
	}
}
