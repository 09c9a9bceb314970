package mcast

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// Elections and Asserts choose one forwarder for a link only if its routers hear each other.
// This file deals with data that shows a second one. It first has the protocols speak again. If
// that changes nothing, the router stops forwarding the group there, for as long as the other does.

const (
	// A router that cannot be heard is given strangerPatience, and a neighbour neighborPatience.
	// Either must also have been noticed minNotices times, with no gap of maxGap.
	strangerPatience = 250 * time.Millisecond
	neighborPatience = 2 * time.Second
	minNotices       = 3
	maxGap           = 5 * time.Second
	// The first minNotices each make the protocols speak, and later ones once in probeInterval.
	probeInterval = time.Second
	// minSilence of the other router opens a link again. Up to as much again is
	// drawn, so that of two routers that have both stopped only one resumes.
	minSilence = 2 * time.Second
	// maxRivals bounds those of one link. Beyond it the whole link is closed.
	maxRivals = 32
)

// A rival is another router that seems to forward a group onto a link as we do.
type rival struct {
	notices  int
	probedAt time.Duration
	// These are about the one flow that is followed, of those that make it suspect.
	mac         [6]byte
	source      netip.Addr
	since, last time.Duration
	suspicions  int
	// closed means that we have left the group to it. Competing says that it was seen to send
	// a flow that we would; any other rival's packets are in order once it is heard.
	closed, competing bool
	expiry            timers.Timer
}

// suspect notes a packet, and returns for how long its like have been coming.
func (r *rival) suspect(mac [6]byte, source netip.Addr, now time.Duration) time.Duration {
	if r.suspicions == 0 || now-r.last >= maxGap {
		r.mac, r.source, r.since, r.suspicions = mac, source, now, 0
	}
	if r.mac != mac || r.source != source {
		return 0
	}
	if r.last, r.suspicions = now, r.suspicions+1; r.suspicions < minNotices {
		return 0
	}
	return now - r.since
}

func allGroups() netip.Prefix { return netip.PrefixFrom(netip.AddrFrom4([4]byte{224}), 4) }

// noteEvent handles a notice that no entry asked for.
func (e *Engine) noteEvent(u fib.Upcall) {
	l, first := e.links[u.Interface], e.links[u.First]
	if l == nil || l.Loopback || l.Closed && u.Event == fib.Competing {
		return
	}
	if u.Event == fib.Hello {
		l.sawHello(u.Source, u.MAC)
		return
	}
	m, mapping := e.modeOf(u.Group)
	if m == nil || !mode.IsUnicast(u.Source) {
		return
	}
	if u.Event == fib.Looped {
		l.noteLoop(u, first)
	}
	probe := func(l *link) {
		l.Neighbors.Reintroduce(probeInterval / 20)
		if claimant, ok := m.(mode.Claimant); ok {
			claimant.Reclaim(&l.Link, mapping, u)
		}
	}
	if u.Event == fib.Doubled { // a host may send from any address, so nothing less makes a stranger suspect
		l.noteDuplicate(u, l.Neighbors.ByMAC(u.MAC))
		if !l.Closed && l.isStranger(u.MAC) && l.noteRival(u, u.MAC, true) != nil {
			probe(l)
		}
		return
	}
	if u.Event == fib.Competing {
		if r := l.rivals[keyIn(l.rivals, u.Group)]; holds(l.networks.Closed, u.Group) && (r == nil || !r.closed) {
			return // every packet on a closed link gives this notice
		}
		// FRR is slow to assert, and the modes have their own ways of giving it a source.
		suspect := l.Neighbors.IsPhloem(l.Neighbors.ByMAC(u.MAC))
		if r := l.noteRival(u, u.MAC, suspect); r != nil {
			// A closed link makes no notice of an entry's, and Asserts would end.
			if probe(l); r.closed {
				m.Data(&l.Link, mapping, fib.Upcall{Interface: l.Index, Source: u.Source, Group: u.Group})
				r.competing = r.competing && l.isOutput(m, r.source, u.Group)
			}
		}
		return
	}
	if first != nil && first != l {
		below := l
		if l.isUpstream(u.Group) {
			below = first
		}
		below.noteDuplicate(u, cmp.Or(l.Neighbors.ByMAC(u.MAC), first.Neighbors.ByMAC(u.FirstMAC)))
	} else if u.Event == fib.Looped && mapping.Mode == rpmap.CBT && l.IsLocal(u.Source) {
		l.noteReturn(m, u)
	}
	// A copy that a neighbour carries up in good order may be a duplicate from much further away.
	// So may the first of the two, whoever brought it.
	if l.noteRival(u, u.MAC, l.isStranger(u.MAC) || l.isDeaf(u.MAC)) != nil {
		probe(l)
	}
	if first != nil && first != l && first.noteRival(u, u.FirstMAC, first.isDeaf(u.FirstMAC)) != nil {
		probe(first)
	}
}

// isOutput reports whether a flow would go onto the link if that were open.
func (l *link) isOutput(m mode.Mode, source, group netip.Addr) (is bool) {
	var report status.Report
	m.ReportOn(status.Routes, group, &report)
	for _, route := range report.Routes {
		if route.Source == source {
			return slices.Contains(route.Out, l.Name)
		} else if !route.Source.IsValid() {
			is = slices.Contains(route.Out, l.Name)
		}
	}
	return is
}

func (l *link) isStranger(mac [6]byte) bool {
	return !l.Neighbors.ByMAC(mac).IsValid() && l.Neighbors.KnowsEveryMAC()
}

func (l *link) isDeaf(mac [6]byte) bool { return l.Neighbors.IsDeaf(l.Neighbors.ByMAC(mac)) }

// noteRival returns the rival if the protocols should speak again. Only one that is
// suspect can make the router stop.
func (l *link) noteRival(u fib.Upcall, mac [6]byte, suspect bool) *rival {
	env, group := &l.engine.env, keyIn(l.rivals, u.Group)
	r, now := l.rivals[group], env.Timers.Now()
	if r == nil {
		r = &rival{}
		r.expiry.Init(env.Timers, func() {
			if r.closed { // what the other router forwarded may have come from this one
				l.expectDuplicates(group)
			}
			l.forgetRival(group, "the other router has stopped forwarding")
		})
		l.rivals[group] = r
	}
	r.notices++
	patience, unheard := neighborPatience, l.isStranger(mac) || l.isDeaf(mac)
	if unheard {
		patience = strangerPatience
	}
	if !r.closed && suspect && !l.IsLocal(u.Source) && r.suspect(mac, u.Source, now) >= patience {
		r.closed, r.competing = true, u.Event == fib.Competing
		l.installClosed(group, "another router forwards there too, and does not give way")
	}
	if !r.closed {
		r.expiry.Set(maxGap)
	} else if mac == r.mac && (unheard || r.competing && u.Source == r.source) {
		r.expiry.Set(env.Dice.Between(minSilence, 2*minSilence))
	}
	if r.notices > minNotices && now-r.probedAt < probeInterval {
		return nil
	}
	r.probedAt = now
	return r
}

// keyIn is a group's own key in a link's records, or that of all groups if they are full.
func keyIn[R any](records map[netip.Prefix]*R, group netip.Addr) netip.Prefix {
	key := netip.PrefixFrom(group, group.BitLen())
	if records[key] == nil && len(records) >= maxRivals {
		return allGroups()
	}
	return key
}

func (l *link) forgetRival(groups netip.Prefix, reason string) {
	r := l.rivals[groups]
	r.expiry.Stop()
	if delete(l.rivals, groups); r.closed {
		l.installClosed(groups, reason)
	}
}

// heardFrom notes that a neighbour takes part in choosing the forwarder of some groups.
func (l *link) heardFrom(addr netip.Addr, groups netip.Prefix) {
	if len(l.rivals) == 0 {
		return
	}
	for _, key := range slices.SortedFunc(maps.Keys(l.rivals), netip.Prefix.Compare) {
		if key.Overlaps(groups) && l.rivals[key].mac == l.Neighbors.MAC(addr) {
			l.forgetRival(key, "the other router is heard")
		}
	}
}
