// Package reroute is multicast-only fast reroute (RFC 7431). It keeps a listed channel joined on a
// second path, and gives the channel a protected tree.
//
// The data plane alone decides which of the two paths is active, and tells the engine afterwards. So no
// switch waits for the engine's loop, and none is undone by a route that changes later. The engine ends
// a path by taking it out of the tree.
package reroute

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/ordered"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// MaxChannels is within the size of the eBPF program's table.
const MaxChannels = 16_000

const (
	defaultTimeout = 20 * time.Millisecond
	// maxTimeout is well within the time for which a data plane knows a packet again.
	maxTimeout = 500 * time.Millisecond
	// retryDelay gathers the places that come free under the limit.
	retryDelay = time.Second
)

// A Rule is an mcast.FastReroute.
type Rule struct {
	Groups, Sources netip.Prefix
	Timeout         time.Duration
	Via             netip.Addr
	ViaInterface    string
	ECMPOnly        bool
}

// Rules are the settings. The first that matches applies.
type Rules []Rule

// Complete checks them, and fills in the defaults.
func (rules Rules) Complete() error {
	for i, r := range rules {
		isForeign := func(a netip.Addr) bool { return a.IsValid() && a.Is4() != r.Groups.Addr().Is4() }
		if !r.Groups.Addr().IsMulticast() || isForeign(r.Sources.Addr()) || isForeign(r.Via) {
			return errors.New("fast reroute needs a range of groups, and addresses of its family")
		}
		if r.Timeout < 0 || r.Timeout > maxTimeout {
			return fmt.Errorf("the timeout of fast reroute must be zero, for its default, or up to %s", maxTimeout)
		}
		rules[i].Timeout = cmp.Or(r.Timeout, defaultTimeout)
	}
	return nil
}

// find takes the zero Addr for any source.
func (rules Rules) find(source, group netip.Addr) (Rule, bool) {
	for _, r := range rules {
		if r.Groups.Contains(group) && (!r.Sources.IsValid() || !source.IsValid() || r.Sources.Contains(source)) {
			return r, true
		}
	}
	return Rule{}, false
}

// A Mode has source trees that can be protected.
type Mode interface {
	// ReviewSources has each of them call Protocol.Review.
	ReviewSources()
}

// Protocol holds the channels of all modes.
type Protocol struct {
	env   *protocol.Env
	rules Rules
	// sources holds the channels of each by group.
	sources  ordered.Map[*ordered.Map[*Channel]]
	switches uint64
	// refused is set if a channel has found no room since the last retry.
	refused bool
	retry   timers.Timer
}

// New returns a *Protocol.
func New(env *protocol.Env) any {
	p := &Protocol{env: env, rules: protocol.Find[Rules](env.Settings)}
	p.retry.Init(env.Timers, p.reviewModes)
	return p
}

// Review is that of protocol.Reviewer.
func (p *Protocol) Review() {
	before := p.rules
	if p.rules = protocol.Find[Rules](p.env.Settings); p.refused || !slices.Equal(before, p.rules) {
		p.reviewModes()
	}
}

func (p *Protocol) reviewModes() {
	p.refused = false
	for m := range protocol.All[Mode](p.env.Protocols) {
		m.ReviewSources()
	}
}

// Lists reports whether a channel is to be protected.
func (p *Protocol) Lists(source, group netip.Addr) bool {
	_, listed := p.rules.find(source, group)
	return listed
}

// LinkUp is that of protocol.LinkObserver.
func (p *Protocol) LinkUp(*protocol.Link) { p.updateAll() }

// LinkChanged is that of protocol.LinkObserver.
func (p *Protocol) LinkChanged(*protocol.Link) { p.updateAll() }

// LinkDown is that of protocol.LinkObserver.
func (p *Protocol) LinkDown(*protocol.Link) { p.updateAll() }

// NeighborFollowed is that of protocol.Rerouter.
func (p *Protocol) NeighborFollowed(l *protocol.Link, news protocol.NeighborNews) {
	if p.updateAll(); news.Event == neighbor.Restarted && p.sources.Len() > 0 {
		restarted, override := l.Target(news.Addr), l.Joins.DrawRejoin(p.env.Dice)
		p.sources.Sweep(p.env.Timers, restarted, func(groups *ordered.Map[*Channel]) {
			groups.Sweep(p.env.Timers, restarted, func(c *Channel) { c.Upstream.HastenToward(restarted, override) })
		})
	}
}

// HopsChanged is that of protocol.Rerouter.
func (p *Protocol) HopsChanged(source netip.Addr) {
	if groups := p.sources.Get(source); groups != nil {
		p.update(groups)
	}
}

func (p *Protocol) updateAll() {
	if p.sources.Len() > 0 {
		p.sources.Sweep(p.env.Timers, "update", p.update)
	}
}

func (p *Protocol) update(groups *ordered.Map[*Channel]) {
	groups.Sweep(p.env.Timers, "update", func(c *Channel) { c.update() })
}

// Selected is that of protocol.Rerouter.
func (p *Protocol) Selected(u fib.Upcall) {
	if groups := p.sources.Get(u.Source); groups != nil && groups.Get(u.Group) != nil {
		groups.Get(u.Group).selected(u.Interface, u.First)
	}
}

// Report is that of protocol.Reporter.
func (p *Protocol) Report(topic status.Topic, r *status.Report) {
	if topic != status.FastReroute {
		return
	}
	r.FastReroute = &status.RerouteState{Switches: p.switches, Channels: []status.Protection{}}
	for groups := range p.sources.All() {
		for c := range groups.All() {
			r.FastReroute.Channels = append(r.FastReroute.Channels, c.row())
		}
	}
	slices.SortFunc(r.FastReroute.Channels, status.Protection.Compare)
}

// Inspect is that of protocol.Inspector.
func (p *Protocol) Inspect(x *status.Explanation) {
	if !p.Lists(x.Source, x.Group) {
		return
	}
	x.FastReroute = &status.RerouteFacts{}
	for _, e := range x.Routes {
		if groups := p.sources.Get(e.Source); groups != nil && groups.Get(x.Group) != nil {
			x.FastReroute.Channels = append(x.FastReroute.Channels, groups.Get(x.Group).row())
		} else if e.Source.IsValid() && len(e.Out) > 0 && p.refused && p.Lists(e.Source, x.Group) {
			x.FastReroute.Channels = append(x.FastReroute.Channels,
				status.Protection{Source: e.Source, Group: x.Group, State: status.Unprotected, Reason: status.RerouteLimit})
		}
	}
}
