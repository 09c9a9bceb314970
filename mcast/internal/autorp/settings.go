package autorp

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

// Settings are mcast.AutoRP.
type Settings struct {
	Listen     bool
	Agents     []netip.Prefix
	Interval   time.Duration
	Scope      uint8
	Candidates []Candidate
	Agent      netip.Addr
	Accept     []Rule
}

// A Candidate is an mcast.AutoRPCandidate.
type Candidate struct {
	Address, Source netip.Addr
	Groups, Deny    []netip.Prefix
	Bidir           bool
}

// A Rule is an mcast.AutoRPRule.
type Rule struct {
	RPs    netip.Prefix
	Groups []netip.Prefix
}

// Complete fills in the defaults, checks the result, and copies what it points to.
func (s *Settings) Complete() error {
	const f = family.IPv4
	s.Interval, s.Scope, s.Agents = cmp.Or(s.Interval, time.Minute), cmp.Or(s.Scope, 32), slices.Clone(s.Agents)
	if s.Interval < time.Second || s.holdTime() > math.MaxUint16*time.Second {
		return errors.New("the interval of Auto-RP is out of range")
	}
	if s.Agent.IsValid() && !f.IsRoot(s.Agent) {
		return errors.New("a mapping agent needs an IPv4 unicast address")
	}
	for i, c := range s.Candidates {
		all := slices.Concat(c.Groups, c.Deny)
		switch {
		case !f.IsRoot(c.Address) || c.Source.IsValid() && !f.IsRoot(c.Source):
			return errors.New("a candidate of Auto-RP needs IPv4 unicast addresses")
		case len(all) == 0 || len(all) > MaxRanges || slices.ContainsFunc(all, func(p netip.Prefix) bool { return !f.IsGroups(p) }):
			return fmt.Errorf("a candidate of Auto-RP needs from 1 to %d ranges within %s", MaxRanges, f.AllGroups())
		case slices.ContainsFunc(s.Candidates[:i], func(other Candidate) bool { return other.Address == c.Address }):
			return fmt.Errorf("%s is a candidate of Auto-RP twice", c.Address)
		}
		s.Candidates[i].Groups, s.Candidates[i].Deny = slices.Clone(c.Groups), slices.Clone(c.Deny)
	}
	for i, rule := range s.Accept {
		s.Accept[i].Groups = slices.Clone(rule.Groups)
	}
	return nil
}

// holdTime outlasts the loss of two messages.
func (s *Settings) holdTime() time.Duration {
	return (3*s.Interval + time.Second).Truncate(time.Second)
}

// IsOn reports whether the router has any role. The other two include the listener's.
func (s *Settings) IsOn() bool { return s.Listen || s.Agent.IsValid() || len(s.Candidates) > 0 }

// Ranges are those that Auto-RP needs for its own messages.
func (s *Settings) Ranges() (ranges []rpmap.Mapping) {
	if s.IsOn() {
		for _, t := range []Type{Announcement, Mapping} {
			ranges = append(ranges, rpmap.Mapping{Range: protocol.Single(t.Group()), Mode: rpmap.Dense, Flooded: true})
		}
	}
	return ranges
}

func (s *Settings) believes(agent netip.Addr) bool {
	return len(s.Agents) == 0 || agent == s.Agent || protocol.Holds(s.Agents, agent)
}

func (s *Settings) accepts(rp netip.Addr, groups netip.Prefix) bool {
	holds := func(p netip.Prefix) bool { return p.Bits() <= groups.Bits() && p.Overlaps(groups) }
	return len(s.Accept) == 0 || slices.ContainsFunc(s.Accept, func(r Rule) bool {
		return r.RPs.Contains(rp) && (len(r.Groups) == 0 || slices.ContainsFunc(r.Groups, holds))
	})
}
