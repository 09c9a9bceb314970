package cbt

import (
	"cmp"
	"errors"
	"net/netip"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/bsr"
	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
	"github.com/phloem-router/phloem/mcast/internal/family"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

// Settings are mcast.CBT.
type Settings struct {
	HelloInterval, HoldTime, RtxInterval, EchoInterval time.Duration

	Bootstrap bool
	bsr.Settings
}

// Complete fills in the defaults of section 6, and checks the result.
func (s *Settings) Complete() error {
	s.HelloInterval, s.HoldTime = cmp.Or(s.HelloInterval, time.Minute), cmp.Or(s.HoldTime, 3*time.Second)
	s.RtxInterval, s.EchoInterval = cmp.Or(s.RtxInterval, 5*time.Second), cmp.Or(s.EchoInterval, time.Minute)
	s.Bootstrap = s.Bootstrap || len(s.Candidates) > 0 || len(s.RPs) > 0
	for i := range s.RPs {
		s.RPs[i].Mode = rpmap.Sparse // for which the bootstrap sets no flag
	}
	switch {
	case s.HoldTime < 100*time.Millisecond || s.HelloInterval < 2*time.Second || min(s.RtxInterval, s.EchoInterval) < time.Second:
		return errors.New("CBT's hold time must be at least 100ms, its hello interval 2s and its other timers 1s, or zero for their defaults")
	case s.HoldTime > min(s.RtxInterval, s.HelloInterval, s.EchoInterval):
		return errors.New("CBT's hold time must not exceed its other timers")
	}
	return s.Settings.Complete()
}

// The timers that section 6 derives.
const maxRtx = 3

func (s *Settings) joinTimeout() time.Duration      { return s.RtxInterval * 7 / 2 }
func (s *Settings) childDeletion() time.Duration    { return s.HoldTime * 3 / 2 }
func (s *Settings) upstreamExpiry() time.Duration   { return maxRtx*s.RtxInterval + s.HoldTime }
func (s *Settings) downstreamExpiry() time.Duration { return s.EchoInterval + s.upstreamExpiry() }

// gap is the least time between two joins for one state, so that none can race round a routing loop.
func (s *Settings) gap() time.Duration { return s.RtxInterval / 20 }

// LinkSettings are mcast.CBTLink.
type LinkSettings struct {
	Preference uint8
	Border     []Border
}

// A Border is an mcast.CBTBorder.
type Border struct {
	Core                  netip.Addr
	Groups, Sources       netip.Prefix
	Unidirectional, Prune bool
}

// Complete fills in the default, and checks the rest.
func (s *LinkSettings) Complete() error {
	s.Preference = cmp.Or(s.Preference, codec.DefaultPreference)
	for _, b := range s.Border {
		switch {
		case b.Core.IsValid() && (!family.IPv4.IsUnicast(b.Core) || b.Groups.IsValid() || b.Sources.IsValid() || b.Prune):
			return errors.New("a border's core must be an IPv4 unicast address, which is joined with no groups or sources")
		case !b.Core.IsValid() && !family.IPv4.IsGroups(b.Groups):
			return errors.New("a border needs a core, or groups within 224.0.0.0/4")
		case b.Sources.IsValid() && (!b.Sources.Addr().Is4() || b.Sources.Masked().Addr().IsMulticast()):
			return errors.New("a border's sources must be IPv4 unicast addresses")
		}
	}
	return nil
}

// A borderRequest is what the domain beyond a border interface asks for. Zero is nothing.
type borderRequest uint8

const (
	borderJoin borderRequest = iota + 1
	borderJoinOneWay
	borderPrune
)

func (s *LinkSettings) requests() map[codec.State]borderRequest {
	requests := map[codec.State]borderRequest{}
	for _, b := range s.Border {
		state := codec.State{Group: b.Groups.Masked(), Source: b.Sources.Masked()}
		if b.Core.IsValid() {
			state = codec.StateOf(netip.Addr{}, b.Core)
		}
		switch {
		case b.Prune:
			requests[state] = borderPrune
		case b.Unidirectional:
			requests[state] = borderJoinOneWay
		default:
			requests[state] = borderJoin
		}
	}
	return requests
}
