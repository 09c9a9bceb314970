package igmp

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/timers"
)

// URD is a second supplier of sources to the records of Router.mapped. A request that
// comes before the report waits for it. A report that comes first makes a record that
// stands for no source, which the owner does not see until the request fills it.

const (
	// maxURDSources bounds the sources of one group on one link.
	maxURDSources = 64
	// maxChannels bounds the channels of one link, and apart from those its groups
	// that wait for a request.
	maxChannels = 4096
)

// The reasons that Request gives, besides some of Receive's.
const (
	dropNoURD        = "urd-disabled"
	dropNotSSM       = "not-ssm"
	dropChannelLimit = "channel-limit"
)

// Requests says whether a link's hosts may name sources by URD.
type Requests bool

func (g *group) markRequested(m *status.Member) {
	m.URD = g.mapped && len(g.router.channels[g.addr]) > 0
}

// A channel is a source that a host has asked for by URD. It lasts while its timer
// runs, and beyond that while its group has a record in Router.mapped.
type channel struct {
	source, host netip.Addr
	// wait runs from a request that found no sure member until the next report.
	wait timers.Timer
}

// Request has the link's older hosts get a group from some sources. If they have yet to
// report it, it waits so long for that. It returns "" or why it has changed nothing.
func (r *Router) Request(host, group netip.Addr, sources []netip.Addr, wait time.Duration) (drop string) {
	asked := sortedSet(slices.Clone(sources))
	if drop := r.judgeRequest(group, asked); drop != "" {
		return drop
	}
	g := r.mapped.Get(group)
	for _, source := range asked {
		c := r.channel(group, source)
		if c == nil {
			c = r.newChannel(host, group, source)
		}
		// A host that has just left may be about to join again.
		if c.host = host; g == nil || g.checking() {
			c.wait.Set(wait)
		}
	}
	if g != nil && g.standFor(r.suppliedSources(group)) {
		g.changed = true
		g.settle()
	}
	return ""
}

func (r *Router) judgeRequest(group netip.Addr, sources addrSet) (drop string) {
	switch {
	case !r.running || !bool(r.cfg.Requests) || r.cfg.Version == 0:
		return dropNoURD
	case !r.isRoutable(group):
		return dropGroup
	case len(sources) == 0 || len(r.sourceSet(sources)) < len(sources):
		return dropSource
	case r.cfg.Barred(group):
		return dropBoundary
	case !r.cfg.SSM(group):
		return dropNotSSM
	}
	fresh := len(slices.DeleteFunc(slices.Clone(sources), func(s netip.Addr) bool { return r.channel(group, s) != nil }))
	switch {
	case len(r.channels[group])+fresh > maxURDSources || r.channelCount+fresh > maxChannels:
		return dropChannelLimit
	case fresh > 0 && !r.hasRoom(group, fresh):
		return dropLimit
	}
	return ""
}

// hasRoom asks the quota about the last of n records.
func (r *Router) hasRoom(group netip.Addr, n int) bool {
	r.cfg.Quota.Add(n - 1)
	defer r.cfg.Quota.Add(1 - n)
	return r.cfg.Quota.Admit(group)
}

// channel returns nil if there is none.
func (r *Router) channel(group, source netip.Addr) *channel {
	if i := slices.IndexFunc(r.channels[group], func(c *channel) bool { return c.source == source }); i >= 0 {
		return r.channels[group][i]
	}
	return nil
}

func (r *Router) newChannel(host, group, source netip.Addr) *channel {
	c := &channel{source: source, host: host}
	c.wait.Init(r.cfg.Timers, func() {
		if r.mapped.Get(group) == nil {
			r.endChannels(group, "no host reported the group in time", func(other *channel) bool { return other == c })
		}
	})
	r.channels[group] = append(r.channels[group], c)
	r.countChannels(1)
	r.announceChannel(status.URDRequested, group, c, "a host's URL named the source")
	return c
}

func (r *Router) countChannels(n int) {
	r.channelCount += n
	r.cfg.Quota.Add(n)
}

func (r *Router) announceChannel(kind string, group netip.Addr, c *channel, reason string) {
	r.cfg.Tell(status.Event{Kind: kind, Interface: r.cfg.Name, Group: group, Source: c.source, Peer: c.host, Reason: reason})
}

// confirmChannels ties a group's channels to the membership that a host has just reported.
func (r *Router) confirmChannels(group netip.Addr) {
	for _, c := range r.channels[group] {
		c.wait.Stop()
	}
}

// endChannels removes those that match. The group's record is the caller's to update.
func (r *Router) endChannels(group netip.Addr, reason string, match func(*channel) bool) {
	left := slices.DeleteFunc(r.channels[group], func(c *channel) bool {
		if !match(c) {
			return false
		}
		c.wait.Stop()
		r.countChannels(-1)
		r.announceChannel(status.URDEnded, group, c, reason)
		return true
	})
	if len(left) == 0 {
		delete(r.channels, group)
	} else {
		r.channels[group] = left
	}
}

// reviewChannels ends those that a request could no longer make.
func (r *Router) reviewChannels() {
	for _, group := range slices.SortedFunc(maps.Keys(r.channels), netip.Addr.Compare) {
		if !r.running || !bool(r.cfg.Requests) || r.cfg.Barred(group) || !r.cfg.SSM(group) {
			r.endChannels(group, reconfigured, func(*channel) bool { return true })
		}
	}
}

// HasOlderMember reports whether a source-specific group has a host of version 1 or 2
// that is given sources.
func (r *Router) HasOlderMember(group netip.Addr) bool { return len(r.mappedSources(group)) > 0 }

// Channels lists in order what URD has asked for, and the groups that wait for it.
func (r *Router) Channels() []status.Channel {
	var rows []status.Channel
	for group, channels := range r.channels {
		g := r.mapped.Get(group)
		for _, c := range channels {
			row := status.Channel{Interface: r.cfg.Name, Group: group, Source: c.source, Host: c.host, State: status.AwaitsReport}
			left := c.wait.Remaining()
			if g != nil {
				row.State, left = status.ChannelJoined, max(left, g.lifetime())
			}
			row.Expires = status.SecondsOf(left)
			rows = append(rows, row)
		}
	}
	for g := range r.mapped.All() {
		if g.waiting() {
			rows = append(rows, status.Channel{
				Interface: r.cfg.Name, Group: g.addr, Host: *g.reporter, State: status.AwaitsRequest, Expires: status.SecondsOf(g.lifetime()),
			})
		}
	}
	slices.SortFunc(rows, status.Channel.Compare)
	return rows
}
