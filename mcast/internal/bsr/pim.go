package bsr

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
	"github.com/phloem-router/phloem/mcast/wire"
)

// Settings are what a router stands for and offers.
type Settings struct {
	// Candidate is nil on a router that does not stand for election.
	Candidate *Candidate
	RPs       []CandidateRP
}

// Complete checks the settings, and copies what they point to.
func (s *Settings) Complete() error {
	var intervals []time.Duration
	if c := s.Candidate; c != nil {
		if !protocol.IsUnicast(c.Address) || c.HashMaskLength > 32 {
			return errors.New("a candidate BSR needs an IPv4 unicast address, and a hash mask of at most 32 bits")
		}
		s.Candidate, intervals = new(*c), append(intervals, c.Interval)
	}
	for i, rp := range s.RPs {
		if !protocol.IsUnicast(rp.Address) || slices.ContainsFunc(rp.Groups, func(p netip.Prefix) bool { return !protocol.IsGroups(p) }) {
			return errors.New("a candidate RP must be an IPv4 unicast address, for ranges within 224.0.0.0/4")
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
	p.Reconfigure(s.Candidate, s.RPs)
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
