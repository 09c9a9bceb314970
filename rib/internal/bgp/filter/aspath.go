package filter

import (
	"cmp"
	"fmt"
	"math"
	"slices"
)

// The segment types of RFC 4271 and RFC 5065.
const (
	asSet = iota + 1
	asSequence
	asConfedSequence
	asConfedSet
)

const asTrans = 23456

type segment struct {
	kind    uint8
	numbers []uint32
}

func (g segment) confederation() bool { return g.kind >= asConfedSequence }

// length counts as RFC 4271, section 9.1.2.2, and RFC 5065, section 5.3, do.
func length(path ...segment) (n int) {
	for _, g := range path {
		switch g.kind {
		case asSequence:
			n += len(g.numbers)
		case asSet:
			n++
		}
	}
	return n
}

func readPath(b []byte, asSize int) (path []segment, ok bool) {
	for len(b) > 0 {
		if len(b) < 2 || b[0] < asSet || b[0] > asConfedSet || b[1] == 0 || 2+int(b[1])*asSize > len(b) {
			return nil, false
		}
		g, end := segment{kind: b[0]}, 2+int(b[1])*asSize
		for as := range slices.Chunk(b[2:end], asSize) {
			g.numbers = append(g.numbers, number(as))
		}
		path, b = append(path, g), b[end:]
	}
	return path, true
}

// widenASNumbers leaves AS_PATH and AGGREGATOR with four-octet numbers, and removes the
// attributes that carried those past old speakers (RFC 6793, sections 4.2.3 and 6).
func (s *Session) widenASNumbers(a *attributes) {
	widePath, wideAggregator := a.values[as4Path], a.values[as4Aggregator]
	delete(a.values, as4Path)
	delete(a.values, as4Aggregator)
	if s.asSize == 4 {
		widePath, wideAggregator = nil, nil
	}
	switch value, given := a.values[aggregator]; {
	case !given:
	case len(value) != s.asSize+4:
		a.discarded = "AGGREGATOR is malformed"
		delete(a.values, aggregator)
	case wideAggregator != nil && number(value[:2]) == asTrans:
		a.values[aggregator] = wideAggregator
	default:
		if wideAggregator != nil {
			widePath = nil
		}
		a.values[aggregator] = append(make([]byte, 4-s.asSize), value...) //nolint:makezero // The zeros widen the number.
	}

	value, given := a.values[asPath]
	if !given {
		return
	}
	path, ok := readPath(value, s.asSize)
	if !ok {
		a.malformed = "AS_PATH is malformed"
		return
	}
	if tail, ok := readPath(widePath, 4); ok {
		path = merge(path, slices.DeleteFunc(tail, segment.confederation))
	} else {
		a.discarded = "AS4_PATH is malformed"
	}
	a.refused = s.checkPath(path)
	value = nil
	for _, g := range path {
		value = append(value, g.kind, byte(len(g.numbers)))
		for _, as := range g.numbers {
			value = be.AppendUint32(value, as)
		}
	}
	a.values[asPath] = value
}

// merge puts tail in the place of as many numbers at the end of path.
func merge(path, tail []segment) (merged []segment) {
	keep := length(path...) - length(tail...)
	if keep < 0 || len(tail) == 0 {
		return path
	}
	for _, g := range path {
		if keep == 0 && !g.confederation() {
			break
		}
		if g.kind == asSequence {
			g.numbers = g.numbers[:min(keep, len(g.numbers))]
		}
		merged, keep = append(merged, g), keep-length(g)
	}
	return append(merged, tail...)
}

// checkPath says why a path that is well formed cannot be taken, if it cannot.
func (s *Session) checkPath(path []segment) (fault string) {
	own := 0
	for _, g := range path {
		if g.confederation() && s.external() {
			fault = "the AS_PATH of an external peer has a confederation's segment"
		}
		for _, as := range g.numbers {
			if as == s.LocalAS {
				own++
			}
		}
	}
	// The import policy rejects loops, but GoBGP keeps from it those that it cannot be told to allow.
	if own > math.MaxUint8 {
		fault = "AS_PATH is a loop"
	}
	if s.external() && (len(path) == 0 || path[0].kind != asSequence || path[0].numbers[0] != s.peerAS) {
		return cmp.Or(fault, fmt.Sprintf("AS_PATH does not start with the peer's AS, %d", s.peerAS))
	}
	return fault
}
