package kernel

import (
	"iter"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
)

// installed is what an entry holds of the other maps.
type installed struct {
	uses
	tunnel *tunnelRoute // or nil
}

type uses struct {
	set, usage uint32
	changed    ticks
}

// ticks are a time on the monotonic clock, which wraps after 497 days.
type ticks uint32

const tick = 10 * time.Millisecond

func ticksOf(t time.Duration) ticks { return ticks(t / tick) }

// entries holds those of a family. A router may have a million for single groups, which have no tunnel and take a short key.
type entries struct {
	groups4 map[[4]byte]uses
	groups6 map[[16]byte]uses
	others  map[fib.Key]installed
}

func newEntries() entries {
	return entries{map[[4]byte]uses{}, map[[16]byte]uses{}, map[fib.Key]installed{}}
}

func isGroup(key fib.Key) bool { return !key.Source.IsValid() && key.Group.IsSingleIP() }

func masked(key fib.Key) fib.Key { return fib.Key{Source: key.Source, Group: key.Group.Masked()} }

func (e entries) len() int { return len(e.groups4) + len(e.groups6) + len(e.others) }

func (e entries) get(key fib.Key) (entry installed, ok bool) {
	if group := key.Group.Addr(); isGroup(key) && group.Is4() {
		entry.uses, ok = e.groups4[group.As4()]
	} else if isGroup(key) {
		entry.uses, ok = e.groups6[group.As16()]
	}
	if !ok {
		entry, ok = e.others[masked(key)]
	}
	return entry, ok
}

// put must not give a present key a tunnel, or take one away.
func (e entries) put(key fib.Key, entry installed) {
	switch group := key.Group.Addr(); {
	case !isGroup(key) || entry.tunnel != nil:
		e.others[masked(key)] = entry
	case group.Is4():
		e.groups4[group.As4()] = entry.uses
	default:
		e.groups6[group.As16()] = entry.uses
	}
}

// delete takes a key that is present, and its entry.
func (e entries) delete(key fib.Key, entry installed) {
	switch group := key.Group.Addr(); {
	case !isGroup(key) || entry.tunnel != nil:
		delete(e.others, masked(key))
	case group.Is4():
		delete(e.groups4, group.As4())
	default:
		delete(e.groups6, group.As16())
	}
}

// all may miss or repeat an entry that changes meanwhile.
func (e entries) all() iter.Seq2[fib.Key, installed] {
	single := func(group netip.Addr) fib.Key { return fib.Key{Group: netip.PrefixFrom(group, group.BitLen())} }
	return func(yield func(fib.Key, installed) bool) {
		for group, held := range e.groups4 {
			if !yield(single(netip.AddrFrom4(group)), installed{uses: held}) {
				return
			}
		}
		for group, held := range e.groups6 {
			if !yield(single(netip.AddrFrom16(group)), installed{uses: held}) {
				return
			}
		}
		for key, entry := range e.others {
			if !yield(key, entry) {
				return
			}
		}
	}
}
