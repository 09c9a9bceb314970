// Package ordered keeps values in the order of their addresses. That order, and not a Go map's, then
// decides the order of events, and a visit to all can stop anywhere and go on later.
package ordered

import (
	"iter"
	"net/netip"
	"slices"
	"sort"

	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// A Map must not be copied. Its zero value is empty, and only Put needs it not to be nil. Its keys have no zone.
type Map[V any] struct {
	chunks []chunk[V] // none is empty
	len    int32
	// latest is the chunk that was found last. An event asks for one key again and again, and a sweep for the next.
	latest int32
}

// find returns where the least key is that is no less than an address. That may be just past a chunk's end.
func (m *Map[V]) find(key netip.Addr) (chunk, at int, found bool) {
	if m.Len() == 0 {
		return 0, 0, false
	}
	last := len(m.chunks) - 1
	if chunk = int(m.latest); chunk > last || key.Less(m.chunks[chunk].first) || chunk < last && !key.Less(m.chunks[chunk+1].first) {
		chunk = sort.Search(last, func(i int) bool { return key.Less(m.chunks[i+1].first) })
		m.latest = int32(chunk)
	}
	at, found = m.chunks[chunk].find(key)
	return chunk, at, found
}

// Len is the number of keys.
func (m *Map[V]) Len() int {
	if m == nil {
		return 0
	}
	return int(m.len)
}

// Get returns the zero value for a key that is absent.
func (m *Map[V]) Get(key netip.Addr) (value V) {
	if chunk, at, found := m.find(key); found {
		return m.chunks[chunk].values[at]
	}
	return value
}

// Has reports whether a key is present.
func (m *Map[V]) Has(key netip.Addr) bool {
	_, _, found := m.find(key)
	return found
}

// Put returns by how much the map has grown.
func (m *Map[V]) Put(key netip.Addr, value V) (grown int) {
	number, at, found := m.find(key)
	switch {
	case found:
		m.chunks[number].values[at] = value
		return 0
	case m.len == 0, key.BitLen() != m.chunks[number].first.BitLen(),
		at == maxChunk && number == len(m.chunks)-1: // so that rising keys leave the chunks full
		number, at = number+min(at, 1), 0
		m.chunks = slices.Insert(m.chunks, number, chunk[V]{})
	case len(m.chunks[number].values) == maxChunk:
		m.chunks = slices.Replace(m.chunks, number, number+1, m.chunks[number].part(0, maxChunk/2), m.chunks[number].part(maxChunk/2, maxChunk))
		return m.Put(key, value)
	}
	m.chunks[number].insert(at, key, value)
	m.len++
	return 1
}

// Delete returns by how much the map has grown, which is zero or less.
func (m *Map[V]) Delete(key netip.Addr) (grown int) {
	chunk, at, found := m.find(key)
	if !found {
		return 0
	}
	if len(m.chunks[chunk].values) == 1 {
		m.chunks = slices.Delete(m.chunks, chunk, chunk+1)
	} else {
		m.chunks[chunk].delete(at)
	}
	m.len--
	return -1
}

// past is find for the least key that is greater.
func (m *Map[V]) past(key netip.Addr) (chunk, at int) {
	chunk, at, found := m.find(key)
	if found {
		at++
	}
	return chunk, at
}

// from returns the key at a place from find, and its true place. That is the zero Addr at the end.
func (m *Map[V]) from(chunk, at int) (key netip.Addr, itsChunk, itsPlace int) {
	for ; m.Len() > 0 && chunk < len(m.chunks); chunk, at = chunk+1, 0 {
		if at < len(m.chunks[chunk].values) {
			return m.chunks[chunk].key(at), chunk, at
		}
	}
	return key, chunk, at
}

// After is that of timers.Keys.
func (m *Map[V]) After(key netip.Addr) netip.Addr {
	next, _, _ := m.from(m.past(key))
	return next
}

// All yields the values. The map may change meanwhile.
func (m *Map[V]) All() iter.Seq[V] {
	return func(yield func(V) bool) {
		for key, chunk, at := m.from(0, 0); key.IsValid() && yield(m.chunks[chunk].values[at]); key, chunk, at = m.from(chunk, at) {
			if chunk < len(m.chunks) && at < len(m.chunks[chunk].values) && m.chunks[chunk].key(at) == key {
				at++
			} else {
				chunk, at = m.past(key)
			}
		}
	}
}

// AppendKeys appends all.
func (m *Map[V]) AppendKeys(keys []netip.Addr) []netip.Addr {
	keys = slices.Grow(keys, m.Len())
	for _, c := range m.chunks {
		for at := range c.values {
			keys = append(keys, c.key(at))
		}
	}
	return keys
}

// Sweep visits the values by a timers.Sweep, and reports whether that has ended.
func (m *Map[V]) Sweep(q *timers.Queue, purpose any, visit func(V)) (done bool) {
	return m.Len() == 0 || q.Sweep(timers.Sweep{Keys: m, Purpose: purpose, Visit: m.visitor(visit)})
}

// SweepWithin is Sweep for the keys in some prefixes.
func (m *Map[V]) SweepWithin(q *timers.Queue, prefixes []netip.Prefix, visit func(V)) {
	if len(prefixes) > 0 {
		q.Sweep(timers.Sweep{Keys: m, Within: prefixes, Visit: m.visitor(visit)})
	}
}

func (m *Map[V]) visitor(visit func(V)) func(netip.Addr) {
	return func(key netip.Addr) {
		if chunk, at, found := m.find(key); found {
			visit(m.chunks[chunk].values[at])
		}
	}
}

// Maps holds a Map for each of some keys, and none that is empty.
type Maps[K comparable, V any] map[K]*Map[V]

// Put is that of one Map.
func (ms Maps[K, V]) Put(of K, key netip.Addr, value V) {
	if ms[of] == nil {
		ms[of] = &Map[V]{}
	}
	ms[of].Put(key, value)
}

// Delete is that of one Map.
func (ms Maps[K, V]) Delete(of K, key netip.Addr) {
	if ms[of].Delete(key); ms[of].Len() == 0 {
		delete(ms, of)
	}
}

// ByIndex holds a value for each of some interfaces. Its zero value is empty.
type ByIndex[V any] struct {
	indexes []int
	values  []V
}

// All lists the values by index. The list is shared, and later changes leave it as it is.
func (b *ByIndex[V]) All() []V { return b.values }

// Get returns the zero value for an index that is absent.
func (b *ByIndex[V]) Get(index int) (value V) {
	if at, found := slices.BinarySearch(b.indexes, index); found {
		return b.values[at]
	}
	return value
}

// Add does nothing if the index is present.
func (b *ByIndex[V]) Add(index int, value V) {
	if at, found := slices.BinarySearch(b.indexes, index); !found {
		b.indexes, b.values = slices.Insert(b.indexes, at, index), slices.Concat(b.values[:at], []V{value}, b.values[at:])
	}
}

// Delete does nothing if the index is absent.
func (b *ByIndex[V]) Delete(index int) {
	if at, found := slices.BinarySearch(b.indexes, index); found {
		b.indexes, b.values = slices.Delete(b.indexes, at, at+1), slices.Concat(b.values[:at], b.values[at+1:])
	}
}
