package register

import (
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/internal/recent"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/merge"
)

const (
	// Two routers register a source together if they do so within contestTime.
	contestTime = 2500 * time.Millisecond
	// maxSkew is by how much one's copy of a packet may follow the other's.
	maxSkew = time.Second
)

// Twice is why a Register is dropped whose packet has come by another route.
const Twice = "registered-twice"

// registrants lets an RP forward each packet once while two routers register its source, as two
// DRs do that cannot hear each other. A Register-Stop to one would leave the source without any
// for a minute if the other then stopped. The zero value is ready for use.
type registrants struct {
	flows   recent.Log[flow, registrant]
	packets recent.Log[packetID, sighting]
}

type flow struct{ source, group netip.Addr }

// A registrant is the last router to have registered a flow.
type registrant struct {
	key                fib.Pass
	at, contestedUntil time.Duration
}

func (r *registrant) isOther(than netip.Addr, now time.Duration) bool {
	return r.key.From.IsValid() && r.key.From != than && now-r.at < contestTime
}

type packetID struct {
	flow
	fingerprint uint64
}

type sighting struct {
	from netip.Addr
	at   time.Duration
	ttl  byte
}

// note takes a Register with data that the RP has accepted. While another router registers the
// source too, the engine has to see all packets, and so neither this key nor the last may be offloaded.
func (r *registrants) note(key fib.Pass, now time.Duration) (last fib.Pass, contested bool) {
	f := r.flows.At(flow{key.Source, key.Group})
	if last = f.key; f.isOther(key.From, now) {
		f.contestedUntil = now + contestTime
	}
	f.key, f.at = key, now
	return last, now < f.contestedUntil
}

// isRepeat reports whether a packet, which may be anything, has just been registered by another
// router. Or else by the same with a higher TTL, for that may be registering what the RP sends down.
func (r *registrants) isRepeat(key fib.Pass, packet []byte, now time.Duration) bool {
	id := packetID{flow: flow{key.Source, key.Group}}
	if f := r.flows.At(id.flow); now >= f.contestedUntil && !f.isOther(key.From, now) || ipheader.Short(packet) || len(packet) < ipheader.PayloadOf(packet).Start {
		return false
	}
	id.fingerprint = merge.Fingerprint(packet)
	seen := r.packets.At(id)
	if seen.from.IsValid() && (seen.from != key.From || *ipheader.TTL(packet) < seen.ttl) && now-seen.at < maxSkew {
		return true
	}
	*seen = sighting{key.From, now, *ipheader.TTL(packet)}
	return false
}
