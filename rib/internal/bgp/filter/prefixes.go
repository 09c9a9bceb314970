package filter

import (
	"fmt"
	"maps"
	"net/netip"
	"sync"
)

// Prefixes holds a peer to a number of prefixes, of both families together. It outlives a connection as they do in
// a graceful restart, and is safe for concurrent use. The zero value has no limit.
type Prefixes struct {
	mu    sync.Mutex
	limit uint32
	v4    announced[[4]byte]
	v6    announced[[16]byte]
}

// announced holds the prefixes of one family.
type announced[A comparable] struct {
	// stale ones are from earlier connections, and not yet announced again.
	current, stale map[prefixKey[A]]struct{}
}

// A prefixKey is smaller than a netip.Prefix.
type prefixKey[A comparable] struct {
	address A
	bits    uint8
}

func (a *announced[A]) set(address A, bits int, present bool) {
	key := prefixKey[A]{address, uint8(bits)}
	if delete(a.stale, key); present {
		a.current[key] = struct{}{}
	} else {
		delete(a.current, key)
	}
}

func (a *announced[A]) markStale() {
	if a.stale == nil {
		a.stale = a.current
	} else {
		maps.Copy(a.stale, a.current)
	}
	a.current = map[prefixKey[A]]struct{}{}
}

// SetLimit takes zero for none. It counts from the next prefix that is new.
func (p *Prefixes) SetLimit(limit uint32) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.limit = limit
}

// TooManyPrefixes reports whether the peer has exceeded its limit.
func (e *Error) TooManyPrefixes() bool { return e.Code == cease && e.Subcode == 1 }

func (p *Prefixes) update(withdrawn, reachable []netip.Prefix) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	before := p.set(withdrawn, false)
	after := p.set(reachable, true)
	// A peer that restarts may replace all its prefixes, but not pile them up by restarting again.
	if p.limit > 0 && after > before && uint32(max(after, len(p.v4.stale)+len(p.v6.stale))) > p.limit {
		data := be.AppendUint32(FamilyOf(reachable[0].Addr()).short(), p.limit) // RFC 4486, section 4
		return &Error{cease, 1, data, fmt.Sprintf("the peer sent more than max-prefixes, which is %d", p.limit)}
	}
	return nil
}

// set returns how many are current afterwards.
func (p *Prefixes) set(prefixes []netip.Prefix, present bool) int {
	for _, prefix := range prefixes {
		if a := prefix.Addr(); a.Is4() {
			p.v4.set(a.As4(), prefix.Bits(), present)
		} else {
			p.v6.set(a.As16(), prefix.Bits(), present)
		}
	}
	return len(p.v4.current) + len(p.v6.current)
}

func (p *Prefixes) markStale() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.v4.markStale()
	p.v6.markStale()
}

func (p *Prefixes) dropStale(f Family) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if f == IPv4 {
		p.v4.stale = nil
	} else {
		p.v6.stale = nil
	}
}
