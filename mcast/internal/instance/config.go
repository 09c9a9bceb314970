package instance

import (
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/igmp"
	"github.com/phloem-router/phloem/mcast/internal/joinprune"
	"github.com/phloem-router/phloem/mcast/internal/neighbor"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/quota"
	"github.com/phloem-router/phloem/mcast/internal/register"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

// Config is an mcast.Config that has been checked.
type Config struct {
	// Ranges are the static ones, and Offered those for which the router is a candidate RP.
	Ranges, Offered            []rpmap.Mapping
	SSMMaps                    map[netip.Prefix][]netip.Addr
	Sparse                     protocol.SparseSettings
	DraftTransition, OldRouter bool
	EmbeddedRP                 bool
	Slice                      int
	Limits                     quota.Limits
	Registers                  register.Filter
	// Upstreams names the interfaces of the mode proxy, in either family.
	Upstreams []string
	// Protocols has the settings of each, in the order given to New.
	Protocols []any
}

// An Interface is an mcast.Interface that has been checked.
type Interface struct {
	Index            int
	Name             string
	Addresses, Peers []netip.Prefix
	MTU              int
	Loopback, Hosts  bool
	LinkLocals       []netip.Addr
	LocalJoins       []igmp.Static
	Settings         Settings
}

// Settings are mcast.Settings. The instance fills in the rest of Hello and IGMP.
type Settings struct {
	Hello                 neighbor.Settings
	IGMP                  igmp.Config
	JoinPruneInterval     time.Duration
	BSRBorder, Passive    bool
	Neighbors, Boundaries []netip.Prefix
	Rules                 fib.Rules
	Raises                fib.Raises
	Protocols             []any
}

// Reconfigure is that of mcast.Engine.
func (in *Instance) Reconfigure(c Config) {
	old := in.config
	in.configure(c)
	in.registers.EndOffloads() // which also lets a changed firewall see each flow
	// Neighbours have to know what we are before they hear what follows from it.
	for _, l := range in.links.All() {
		l.Neighbors.Reconfigure(l.helloSettings())
	}
	if c.Sparse.ECMP != old.Sparse.ECMP {
		in.env.RPF.ReviewAll()
	}
	remapped := c.OldRouter != old.OldRouter || c.EmbeddedRP != old.EmbeddedRP || !slices.Equal(c.Ranges, old.Ranges) || !slices.Equal(c.Offered, old.Offered)
	var concerned []netip.Prefix
	if remapped {
		in.remap()
		concerned = in.env.Moved
	}
	for _, l := range in.links.All() {
		l.reviewUpstream()
	}
	in.review(c.DraftTransition != old.DraftTransition || c.Sparse != old.Sparse, old.Protocols, c.Protocols)
	if !reflect.DeepEqual(c.SSMMaps, old.SSMMaps) {
		concerned = []netip.Prefix{in.env.Family.AllGroups()}
	}
	if remapped || c.Limits != old.Limits || concerned != nil {
		for _, l := range in.links.All() {
			in.env.Timers.Then(func() { // or links with few members each would catch all groups up at once
				if !l.Stopped {
					l.Members.Review(concerned)
				}
			})
		}
	}
}

// configure stores a configuration, and does not act on it.
func (in *Instance) configure(c Config) {
	in.config, in.registers.Filter = c, c.Registers
	in.env.Settings, in.env.Sparse, in.env.DraftTransition = c.Protocols, c.Sparse, c.DraftTransition
	in.env.Timers.Slice = c.Slice
	in.env.Quota.SetLimits(c.Limits)
	in.configureRanges(c)
	in.configureECMP()
}

// review is for all protocols, or else for those whose settings differ.
func (in *Instance) review(all bool, before, after []any) {
	for at := range after {
		if r, ok := in.env.Protocols[at].(protocol.Reviewer); ok && (all || !reflect.DeepEqual(before[at], after[at])) {
			r.Review()
		}
	}
}

// reconfigure gives a running link other settings.
func (l *link) reconfigure(s Settings) {
	in, old, oldRules := l.instance, l.settings, l.Rules
	l.settings = s
	l.describeSettings()
	l.reviewPassive()
	l.Joins.SetPeriod(s.JoinPruneInterval)
	if l.Neighbors.Reconfigure(l.helloSettings()) || l.IGMP.Version != old.IGMP.Version {
		l.changed()
	}
	l.Neighbors.Expel(func(addr netip.Addr) bool { return !l.Allows(addr) })
	l.Members.Reconfigure(l.igmpConfig())
	l.reviewBFD(old.Hello)
	moved := !slices.Equal(oldRules, l.Rules)
	if moved {
		l.Joins.RetryPending(func(h joinprune.Heard) bool { return oldRules.Barring(protocol.Single(h.Group)) >= 0 })
		in.registers.EndOffloads()
	}
	in.review(moved, old.Protocols, s.Protocols)
}

// equal spares the static joins, which may be very many, a comparison by reflection.
func (s Settings) equal(other Settings) bool {
	same := slices.Equal(s.IGMP.Static, other.IGMP.Static)
	s.IGMP.Static, other.IGMP.Static = nil, nil
	return same && reflect.DeepEqual(s, other)
}
