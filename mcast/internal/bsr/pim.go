package bsr

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/groupaddr"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Settings are what a router stands for and offers.
type Settings struct {
	// Candidates has one for each zone in which the router stands for election.
	Candidates []Candidate
	RPs        []CandidateRP
}

// Complete checks the settings, and copies what they point to.
func (s *Settings) Complete() error {
	var intervals []time.Duration
	for i, c := range s.Candidates {
		switch f := family.Of(c.Address); {
		case !f.IsRoot(c.Address) || int(c.HashMaskLength) > c.Address.BitLen():
			return errors.New("a candidate BSR needs a unicast address that other links can reach, and a hash mask no longer than that")
		case c.Scope != 0 && (f == family.IPv4 || c.Scope < groupaddr.NarrowestScope || c.Scope > groupaddr.WidestScope):
			return errors.New("only a candidate BSR of IPv6 has a scope, from 3 to 15")
		case slices.ContainsFunc(s.Candidates[:i], func(other Candidate) bool { return other.Scope == c.Scope }):
			return errors.New("there may be one candidate BSR for each family and scope")
		}
		intervals = append(intervals, c.Interval)
	}
	for i, rp := range s.RPs {
		if f := family.Of(rp.Address); !f.IsRoot(rp.Address) || slices.ContainsFunc(rp.Groups, func(p netip.Prefix) bool { return !f.IsGroups(p) }) {
			return fmt.Errorf("a candidate RP must be an %s unicast address, for ranges within %s", f, f.AllGroups())
		}
		s.RPs[i].Groups, intervals = slices.Clone(rp.Groups), append(intervals, rp.Interval)
	}
	if slices.ContainsFunc(intervals, func(d time.Duration) bool { return d != 0 && d < time.Second }) {
		return errors.New("a timer must be zero, for its default, or at least a second")
	}
	return nil
}

// pim is the mechanism in PIM's own messages.
type pim struct{ *Router }

// New returns PIM's bootstrap mechanism.
func New(env *protocol.Env) any {
	return pim{NewRouter(env, Config{Settings: *protocol.Find[*Settings](env.Settings)})}
}

func (p pim) Publish(changed func([]rpmap.Learned)) { p.changed = changed }

func (p pim) Review() {
	s := protocol.Find[*Settings](p.env.Settings)
	p.Reconfigure(s.Candidates, s.RPs)
}

func (pim) LinkChanged(*protocol.Link) {}
func (pim) LinkDown(*protocol.Link)    {}

func (p pim) Receive(e protocol.Envelope, message wire.Message) string {
	switch m := message.(type) {
	case *wire.Bootstrap:
		return p.ReceiveBootstrap(e.Link, e.From, e.To, m)
	case *wire.CandidateRP:
		return p.ReceiveCandidateRP(e.From, e.To, m)
	}
	return protocol.NotMine
}

func (p pim) Report(topic status.Topic, r *status.Report) {
	if topic == status.BSR {
		r.BSR = p.Status()
	}
}
