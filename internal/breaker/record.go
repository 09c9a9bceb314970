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
