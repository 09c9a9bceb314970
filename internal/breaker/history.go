package breaker

import "time"

// milliseconds is a time, which wraps.
type milliseconds uint32

func millisecondsOf(t time.Duration) milliseconds { return milliseconds(t / time.Millisecond) }

// A record is the last passage of a packet.
type record struct {
	digest uint64
	at     milliseconds
	// tree is the tag of the one that accepted the packet. A stray has zero or competitor.
	tree     uint32
	index    int32 // zero in a free record
	mac      [6]byte
	checksum uint16
	ttl      uint8 // the highest with which it has arrived from this neighbour
	flags    uint8
	// second is the path by which the packet has since come from another neighbour, or severalPaths, or zero.
	second uint16
}

// The flags of a record.
const (
	// wasRepeated and wasVaried say that one neighbour has brought the packet again, with the same TTL or with another.
	wasRepeated = 1 << iota
	wasVaried
	// hasSwitched makes the neighbour suspect for this packet alone.
	hasSwitched
)

// severalPaths is no packet's path, since none passes with a TTL of zero.
const severalPaths = 1

func (r *record) from() neighbor { return neighbor{r.index, r.mac} }

func (r *record) hasNeighborOf(other *record) bool {
	return r.index == other.index && r.mac == other.mac
}

func (r *record) isLive(now milliseconds) bool {
	return r.index != 0 && now-r.at < millisecondsOf(Memory)
}

// isSinglePassage reports whether the packet was forwarded, and is not known to be one of many identical ones.
func (r *record) isSinglePassage() bool { return r.ttl != 0 && r.flags&(wasRepeated|wasVaried) == 0 }

// path tells apart all the TTLs with which a packet comes, and most neighbours.
func (r *record) path() uint16 {
	sum := byte(r.index)
	for _, b := range r.mac {
		sum ^= b
	}
	return uint16(r.ttl)<<8 | uint16(sum)
}

// admitSecondPath takes a packet that another neighbour brings, and reports whether it may be
// of a stream of identical ones that has moved to another path. Such a stream comes again and again by one path. If
// it is a loop after all, the next round has another TTL, and from then on no path is admitted.
func (r *record) admitSecondPath(path uint16) bool {
	switch r.second {
	case path:
		return true
	case 0:
		r.second = path
		return r.flags&wasRepeated != 0
	}
	r.second = severalPaths
	return false
}

// inherit keeps what is known of a packet. A record that bears a doubt is not renewed, so the doubt ends within Memory.
func (r *record) inherit(first *record) {
	if r.flags, r.second = first.flags, first.second; r.second != 0 || r.flags&hasSwitched != 0 {
		r.at = first.at
	}
}

// repeat makes the record stand for an earlier passage from the same neighbour too.
func (r *record) repeat(first *record) {
	if r.inherit(first); r.ttl == first.ttl {
		r.flags |= wasRepeated
	} else if r.ttl != 0 && first.ttl != 0 {
		r.flags |= wasVaried
	}
	if r.ttl = max(r.ttl, first.ttl); r.checksum != first.checksum {
		r.checksum = 0
	}
}

const (
	bucketSize = 4
	// The small table grows to 256 KiB.
	smallRecords = 1 << 13
	// The large one starts with minBuckets, and grows to 4 MiB.
	minBuckets, maxBuckets = 4, 1 << 15
	// One packet in so many always goes to the large table.
	sampleRatio = 512
	// loopTime is how long after a loop all of them do.
	loopTime = 10 * time.Second
)

// A history holds the records. Most go to a table that is kind to the processor's cache, since a miss there
// costs a tenth of forwarding. The sample in the large table shows a loop that holds too many packets for that.
type history struct {
	small smallTable
	large largeTable
	// largeUntil is when the small table takes records again.
	largeUntil time.Duration
}

func (h *history) noteLoop(now time.Duration) { h.largeUntil = now + loopTime }

// find returns the live record of the same packet as another, or else false and a record that must be overwritten.
func (h *history) find(this *record, now time.Duration) (*record, bool) {
	if place := h.small.find(this); place != nil {
		return place, true
	}
	isLarge := now < h.largeUntil || this.digest>>48%sampleRatio == 0
	if isLarge || h.largeUntil != 0 && now < h.largeUntil+Memory { // by when its last records have expired
		if place, known := h.large.find(this, this.at); known || isLarge {
			return place, known
		}
	}
	return h.small.take(this.digest), false
}

// A smallTable is written in order, which the processor foresees. Only its index, an eighth of the size, is used at random.
type smallTable struct {
	records []record
	next    uint32
	// index holds places in records, the latest first, each below some bits of its packet's digest.
	index *[smallRecords / bucketSize][bucketSize]uint32
}

func (t *smallTable) find(this *record) *record {
	if t.index == nil {
		t.index = new([smallRecords / bucketSize][bucketSize]uint32)
	}
	for _, entry := range &t.index[this.digest%uint64(len(t.index))] {
		if place := entry ^ uint32(this.digest)&^(smallRecords-1); place < uint32(len(t.records)) {
			if r := &t.records[place]; r.digest == this.digest && r.isLive(this.at) {
				return r
			}
		}
	}
	return nil
}

// take gives up the oldest record.
func (t *smallTable) take(digest uint64) *record {
	place, bucket := t.next, &t.index[digest%uint64(len(t.index))]
	if t.next = (place + 1) % smallRecords; int(place) == len(t.records) {
		t.records = append(t.records, record{})
	}
	bucket[0], bucket[1], bucket[2], bucket[3] = uint32(digest)&^(smallRecords-1)|place, bucket[0], bucket[1], bucket[2]
	return &t.records[place]
}

// A largeTable is a hash table of records.
type largeTable [][bucketSize]record

// find gives up a live record only at full size, by chance, and anew for each TTL. If it went by
// age, the packets of one bucket could displace each other on every round of a loop.
func (t *largeTable) find(this *record, now milliseconds) (*record, bool) {
	if len(*t) == 0 {
		*t = make(largeTable, minBuckets)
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
	t.grow(now)
	return t.find(this, now)
}

func (t *largeTable) grow(now milliseconds) {
	old := *t
	*t = make(largeTable, 2*len(old))
	for i := range old {
		for j := range old[i] {
			if r := &old[i][j]; r.isLive(now) {
				place, _ := t.find(r, now)
				*place = *r
			}
		}
	}
}
