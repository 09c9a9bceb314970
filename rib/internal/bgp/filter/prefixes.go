package filter

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
)

// Prefixes holds a peer to a number of prefixes. It outlives a connection as they do in
// a graceful restart, and is safe for concurrent use. The zero value has no limit.
type Prefixes struct {
	mu    sync.Mutex
	limit uint32
	// stale ones are from earlier connections, and not yet announced again.
	current, stale map[prefixKey]struct{}
}

// A prefixKey is a quarter of a netip.Prefix in size.
type prefixKey struct {
	address [4]byte
	bits    uint8
}

func keyOf(p netip.Prefix) prefixKey { return prefixKey{p.Addr().As4(), uint8(p.Bits())} }

// SetLimit takes zero for none. It counts from the next prefix that is new.
func (p *Prefixes) SetLimit(limit uint32) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.limit = limit
}

// TooManyPrefixes reports whether the peer has exceeded its limit.
func (e *Error) TooManyPrefixes() bool { return e.Code == cease && e.Subcode == 1 }

func (p *Prefixes) update(withdrawn, announced []netip.Prefix) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, prefix := range withdrawn {
		delete(p.current, keyOf(prefix))
		delete(p.stale, keyOf(prefix))
	}
	before := len(p.current)
	for _, prefix := range announced {
		p.current[keyOf(prefix)] = struct{}{}
		delete(p.stale, keyOf(prefix))
	}
	// A peer that restarts may replace all its prefixes, but not pile them up by restarting again.
	if p.limit > 0 && len(p.current) > before && uint32(max(len(p.current), len(p.stale))) > p.limit {
		data := be.AppendUint32(slices.Clone(mpIPv4Unicast), p.limit) // RFC 4486, section 4
		return &Error{cease, 1, data, fmt.Sprintf("the peer sent more than max-prefixes, which is %d", p.limit)}
	}
	return nil
}

func (p *Prefixes) markStale() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.stale == nil {
		p.stale = p.current
	} else {
		maps.Copy(p.stale, p.current)
	}
	p.current = map[prefixKey]struct{}{}
}

func (p *Prefixes) dropStale() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stale = nil
}
