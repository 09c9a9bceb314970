package breaker

import "time"

// A history grows to 4 MiB.
const minBuckets, maxBuckets = 4, 1 << 15

// A stamp is a time in milliseconds, which wraps.
type stamp uint32

func stampOf(t time.Duration) stamp { return stamp(t / time.Millisecond) } //nolint:gosec // it may wrap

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

// A history is a hash table of records. Once it is at its full size, a new record displaces the oldest in its bucket.
type history [][4]record

// find returns the live record with a digest, or else false and the record to overwrite.
func (h *history) find(digest uint64, now stamp) (*record, bool) {
	if len(*h) == 0 {
		*h = make(history, minBuckets)
	}
	bucket := &(*h)[digest&uint64(len(*h)-1)] //nolint:gosec // it is not empty
	oldest := &bucket[0]
	for i := range bucket {
		switch r := &bucket[i]; {
		case !r.isLive(now):
			oldest = r
		case r.digest == digest:
			return r, true
		case oldest.isLive(now) && now-r.at > now-oldest.at:
			oldest = r
		}
	}
	if oldest.isLive(now) && len(*h) < maxBuckets {
		h.grow(now)
		return h.find(digest, now)
	}
	return oldest, false
}

func (h *history) grow(now stamp) {
	old := *h
	*h = make(history, 2*len(old))
	for i := range old {
		for _, r := range &old[i] {
			if r.isLive(now) {
				place, _ := h.find(r.digest, now)
				*place = r
			}
		}
	}
}
