package rpf

import (
	"hash/fnv"
	"net/netip"
	"slices"
)

// Equal-cost multipath, by the highest random weight of RFC 2991: a tree goes to the neighbour for which a hash of
// the two is highest. A neighbour that comes or goes therefore moves only its own trees. The hash has nothing of this
// router in it, so routers with the same neighbours choose alike, and those of the next tier choose independently.

// Buckets is the number of ways in which the groups of one root are divided.
const Buckets = 256

// A Key stands for the trees that take one path. The zero Key takes the first.
type Key struct {
	// link chooses the link, and neighbor the router on it. Two routers that sent one group's packets
	// onto a LAN would have to assert, so there a source follows the shared tree.
	link, neighbor uint64
}

// SharedKey is that of a group's shared tree.
func SharedKey(group netip.Addr) Key {
	bucket := mix(1 + Hash(group.AsSlice())%Buckets)
	return Key{bucket, bucket}
}

// SourceKey is that of a source's tree in a group that may have a shared one too.
func SourceKey(source, group netip.Addr) Key {
	k := SharedKey(group)
	k.link = mix(k.link ^ Hash(source.AsSlice()))
	return k
}

// ChannelKey is that of a source's tree in a group that has no other.
func ChannelKey(source, group netip.Addr) Key {
	k := SourceKey(source, group)
	return Key{k.link, k.link}
}

// Hash is part of the protocol: routers of different releases have to choose alike.
func Hash(b []byte) uint64 {
	h := fnv.New64a()
	h.Write(b)
	return mix(h.Sum64())
}

// mix is the finalizer of SplitMix64. FNV alone leaves neighbouring addresses close together.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// ECMP is what a Tracker has to know in order to spread trees.
type ECMP interface {
	// Identify gives a number for the router that a neighbour is, and another that tells its links apart.
	Identify(index int, neighbor netip.Addr) (router, link uint64)
	// AllSpread reports whether a link's neighbours, apart from some, choose as this router does.
	AllSpread(index int, except []netip.Addr) bool
}

// A Candidate is a path among those over which trees are spread.
type Candidate struct {
	Path
	Neighbor     netip.Addr
	router, link uint64
}

// Candidates lists the hops of a route that lead to live neighbours, or none if that leaves no choice. On a LAN
// with a router that does not spread, only the first counts, which is the one that such a router takes.
func (t *Tracker) Candidates(addr netip.Addr, route Route) []Candidate {
	if t.ECMP == nil || len(route.Hops) < 2 {
		return nil
	}
	var all, avoided []Candidate
	onLink := map[int][]netip.Addr{}
	for _, hop := range route.Hops {
		fitness, neighbor := t.Rate(hop)
		c := Candidate{Path: t.Choose(addr, Route{Hops: []Hop{hop}, Metric: route.Metric}), Neighbor: neighbor}
		if fitness != Adjacent || !c.NextHop.IsValid() || slices.Contains(onLink[hop.Interface], neighbor) {
			continue
		}
		onLink[hop.Interface] = append(onLink[hop.Interface], neighbor)
		if c.router, c.link = t.ECMP.Identify(hop.Interface, neighbor); t.Avoids != nil && t.Avoids(hop, addr) {
			avoided = append(avoided, c)
		} else {
			all = append(all, c)
		}
	}
	if len(all) == 0 {
		all = avoided
	}
	var kept []Candidate
	for _, c := range all {
		isFirst := !slices.ContainsFunc(kept, func(other Candidate) bool { return other.Interface == c.Interface })
		if isFirst || t.ECMP.AllSpread(c.Interface, onLink[c.Interface]) {
			kept = append(kept, c)
		}
	}
	if len(kept) < 2 {
		return nil
	}
	return kept
}

// Pick chooses among candidates, of which there must be some.
func (k Key) Pick(candidates []Candidate) Candidate {
	onLink := heaviest(candidates, k.link, 0).Interface
	return heaviest(candidates, k.neighbor, onLink)
}

// heaviest considers those on one interface, or with zero all. Parallel links to one router tie on the first weight.
func heaviest(candidates []Candidate, key uint64, index int) (best Candidate) {
	var most [2]uint64
	for _, c := range candidates {
		weight := [2]uint64{mix(key ^ c.router), mix(key ^ c.link)}
		if index != 0 { // where the name of our interface must not count
			weight[1] = mix(key ^ Hash(c.Neighbor.AsSlice()))
		}
		if (index == 0 || c.Interface == index) && (best.Interface == 0 || slices.Compare(weight[:], most[:]) > 0) {
			best, most = c, weight
		}
	}
	return best
}

// PathFor is the path that the trees of a key take to a watched address.
func (t *Tracker) PathFor(addr netip.Addr, k Key) Path {
	if w := t.watched.Get(addr); w != nil && w.candidates != nil && k != (Key{}) {
		return k.Pick(w.candidates).Path
	}
	return t.Path(addr)
}
