// Package recent remembers the latest of things that the network can invent without end.
package recent

import (
	"cmp"
	"iter"
)

// generation is how many other keys a record is sure to outlast.
const generation = 1024

// A Log holds a record for each of some two thousand keys at most. Its zero value is empty.
type Log[K comparable, V any] struct{ fresh, old map[K]*V }

// At returns a key's record, which is blank if the key is new or has been forgotten.
func (l *Log[K, V]) At(key K) *V {
	if v := l.fresh[key]; v != nil {
		return v
	}
	v := l.old[key]
	if delete(l.old, key); v == nil {
		v = new(V)
	}
	if l.fresh == nil || len(l.fresh) == generation {
		l.old, l.fresh = l.fresh, map[K]*V{}
	}
	l.fresh[key] = v
	return v
}

// Get returns a key's record, if it has one, and changes nothing.
func (l *Log[K, V]) Get(key K) (v V, ok bool) {
	if record := cmp.Or(l.fresh[key], l.old[key]); record != nil {
		return *record, true
	}
	return v, false
}

// Forget removes a key's record.
func (l *Log[K, V]) Forget(key K) {
	delete(l.fresh, key)
	delete(l.old, key)
}

// All yields the records in no order.
func (l *Log[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for _, records := range []map[K]*V{l.fresh, l.old} {
			for key, v := range records {
				if !yield(key, *v) {
					return
				}
			}
		}
	}
}
