package mcast

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/bsr"
	"github.com/phloem-router/phloem/mcast/internal/cbt"
	"github.com/phloem-router/phloem/mcast/internal/cbt/codec"
	"github.com/phloem-router/phloem/mcast/internal/mode"
	"github.com/phloem-router/phloem/mcast/internal/rpmap"
)

// CBT tunes the mode cbt. Its zero value gives the defaults of the CBTv3 draft, section 6.
type CBT struct {
	HelloInterval, HoldTime, RtxInterval, EchoInterval time.Duration
	// Bootstrap has the router learn cores by CBT's own bootstrap, and pass its messages on.
	// Either candidacy implies it.
	Bootstrap    bool
	CandidateBSR *CandidateBSR
	// CandidateCores have their Mode ignored.
	CandidateCores []CandidateRP
}

// CBTLink tunes the mode cbt on one interface.
type CBTLink struct {
	// Preference in the election of a DR is better when lower. Zero stands for 255.
	Preference uint8
	// Border makes this a border router, which joins and prunes for the domain beyond the interface.
	Border []CBTBorder
}

// A CBTBorder is a join of (*,Core), (*,G) or (S,G), or a prune of one from a less specific join.
type CBTBorder struct {
	// Core is set in place of Groups for all groups of a core.
	Core   netip.Addr
	Groups netip.Prefix
	// Sources is the zero Prefix for every source.
	Sources netip.Prefix
	// A Unidirectional join takes packets from the interface, and sends none there.
	Unidirectional, Prune bool
}

func (c CBT) check() error {
	switch s := c.settings(); {
	case s.HoldTime < 100*time.Millisecond || s.HelloInterval < 2*time.Second || min(s.RtxInterval, s.EchoInterval) < time.Second:
		return errors.New("CBT's hold time must be at least 100ms, its hello interval 2s and its other timers 1s, or zero for their defaults")
	case s.HoldTime > min(s.RtxInterval, s.HelloInterval, s.EchoInterval):
		return errors.New("CBT's hold time must not exceed its other timers")
	case c.CandidateBSR == nil && len(c.CandidateCores) == 0:
		return nil
	}
	return Config{CandidateBSR: c.CandidateBSR, CandidateRPs: c.candidates()}.check()
}

// candidates are sparse to the bootstrap, which then sets no flag.
func (c CBT) candidates() []CandidateRP {
	cores := slices.Clone(c.CandidateCores)
	for i := range cores {
		cores[i].Mode = rpmap.Sparse
	}
	return cores
}

func (c CBTLink) check() error {
	for _, b := range c.Border {
		switch {
		case b.Core.IsValid() && (!mode.IsUnicast(b.Core) || b.Groups.IsValid() || b.Sources.IsValid() || b.Prune):
			return errors.New("a border's core must be an IPv4 unicast address, which is joined with no groups or sources")
		case !b.Core.IsValid() && (Range{Groups: b.Groups, Mode: rpmap.SSM}).check() != nil:
			return errors.New("a border needs a core, or groups within 224.0.0.0/4")
		case b.Sources.IsValid() && (!b.Sources.Addr().Is4() || b.Sources.Masked().Addr().IsMulticast()):
			return errors.New("a border's sources must be IPv4 unicast addresses")
		}
	}
	return nil
}

func (c CBT) clone() CBT {
	if c.CandidateBSR != nil {
		c.CandidateBSR = new(*c.CandidateBSR)
	}
	c.CandidateCores = slices.Clone(c.CandidateCores)
	for i, core := range c.CandidateCores {
		c.CandidateCores[i].Groups = slices.Clone(core.Groups)
	}
	return c
}

func (c CBTLink) clone() CBTLink {
	c.Border = slices.Clone(c.Border)
	return c
}

func (c CBT) settings() cbt.Settings {
	s := cbt.Settings{
		HelloInterval: cmp.Or(c.HelloInterval, 60*time.Second),
		HoldTime:      cmp.Or(c.HoldTime, 3*time.Second),
		RtxInterval:   cmp.Or(c.RtxInterval, 5*time.Second),
		EchoInterval:  cmp.Or(c.EchoInterval, 60*time.Second),
		Bootstrap:     c.Bootstrap || c.CandidateBSR != nil || len(c.CandidateCores) > 0,
		BSR:           (*bsr.Candidate)(c.CandidateBSR),
	}
	for _, core := range c.candidates() {
		s.Cores = append(s.Cores, bsr.CandidateRP(core))
	}
	return s
}

func (c CBTLink) settings() cbt.LinkSettings {
	s := cbt.LinkSettings{Preference: cmp.Or(c.Preference, codec.DefaultPreference), Border: map[codec.State]cbt.Wish{}}
	for _, b := range c.Border {
		state := codec.State{Group: b.Groups.Masked(), Source: b.Sources.Masked()}
		if b.Core.IsValid() {
			state = codec.StateOf(netip.Addr{}, b.Core)
		}
		switch {
		case b.Prune:
			s.Border[state] = cbt.Prune
		case b.Unidirectional:
			s.Border[state] = cbt.JoinOneWay
		default:
			s.Border[state] = cbt.Join
		}
	}
	return s
}

func (e *Engine) newCBT() mode.Mode {
	return cbt.New(&e.env,
		func() cbt.Settings { return e.config.CBT.settings() },
		func(l *mode.Link) cbt.LinkSettings { return e.settingsOf(l).CBT.settings() })
}
