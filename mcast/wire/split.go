package wire

import (
	"math"
	"slices"
)

// Split packs the group sets, in order, into messages that marshal to at most
// size bytes and hold at most 255 sets. It fills each message before it starts
// the next, and divides a set between two where that is allowed. With no sets
// there are no messages. The results share no memory with m.
//
// A (*,G) Join always travels with its group's (S,G,rpt) Prunes. If one message
// cannot hold them all, those with the highest addresses are left out (RFC 7761,
// section 4.9.5.2). Nothing else is ever lost: if size is too small for even one
// entry, each gets an oversized message to itself.
func (m *JoinPrune) Split(size int) []*JoinPrune {
	p := packer{model: m, capacity: min(size, math.MaxUint16) - m.emptySize()}
	for at, g := range m.Groups {
		p.left = len(m.Groups) - at
		p.pack(g)
	}
	return p.messages
}

// A packer fills messages with group sets.
type packer struct {
	model    *JoinPrune
	capacity int // bytes for sets in an empty message
	messages []*JoinPrune
	left     int // sets of the model, with the one being packed
	sources  sourceLists
	room     int       // bytes left in the last message
	open     *GroupSet // the set being packed, if it has begun in the last message
}

func (p *packer) pack(g GroupSet) {
	p.open = nil
	if g.size() <= p.room || len(g.Joins)+len(g.Prunes) == 0 {
		p.add(g, g.Joins, g.Prunes)
		return
	}
	joins, prunes := g.Joins, g.Prunes
	if i := slices.IndexFunc(joins, isStarG); i >= 0 {
		star := joins[i : i+1]
		tied := slices.DeleteFunc(slices.Clone(prunes), func(s Source) bool { return !isSGRPT(s) })
		p.add(g, star, p.lowest(g, star, tied))
		joins = slices.Delete(slices.Clone(joins), i, i+1)
		prunes = slices.DeleteFunc(slices.Clone(prunes), isSGRPT)
	}
	for i := range joins {
		p.add(g, joins[i:i+1], nil)
	}
	for i := range prunes {
		p.add(g, nil, prunes[i:i+1])
	}
}

// lowest returns as many prunes as an empty message holds beside the joins.
func (p *packer) lowest(g GroupSet, joins, prunes []Source) []Source {
	excess := GroupSet{Group: g.Group, Joins: joins, Prunes: prunes}.size() - p.capacity
	if excess > 0 {
		slices.SortStableFunc(prunes, func(a, b Source) int { return a.Addr.Compare(b.Addr) })
	}
	for excess > 0 && len(prunes) > 0 {
		last := len(prunes) - 1
		excess -= sourcesSize(prunes[last:])
		prunes = prunes[:last]
	}
	return prunes
}

// add puts some entries of g into one message.
func (p *packer) add(g GroupSet, joins, prunes []Source) {
	size := sourcesSize(joins) + sourcesSize(prunes)
	if p.open == nil || size > p.room {
		p.begin(GroupSet{Group: g.Group, Bidir: g.Bidir}, size)
	}
	p.open.Joins = p.sources.extend(p.open.Joins, p.left, joins...)
	p.open.Prunes = p.sources.extend(p.open.Prunes, p.left, prunes...)
	p.room -= size
}

// begin opens an empty set in a message that has room for size bytes of entries.
func (p *packer) begin(empty GroupSet, size int) {
	n := len(p.messages)
	if n == 0 || empty.size()+size > p.room || len(p.messages[n-1].Groups) == maxGroupSets {
		next := *p.model
		next.Groups = make([]GroupSet, 0, max(1, min(p.left, maxGroupSets, p.capacity/(empty.size()+size))))
		p.messages = append(p.messages, &next)
		p.room = p.capacity
	}
	last := p.messages[len(p.messages)-1]
	last.Groups = append(last.Groups, empty)
	p.open = &last.Groups[len(last.Groups)-1]
	p.room -= empty.size()
}

func isStarG(s Source) bool { return s.Wildcard && s.RPT }

func isSGRPT(s Source) bool { return !s.Wildcard && s.RPT }
