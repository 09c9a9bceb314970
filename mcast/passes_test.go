package mcast_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

// A steady is a first hop, an old router and the RP in a row, between which a source is
// registered for as long as it sends. The data planes at both ends make and open Registers.
type steady struct {
	*story
	first, root    *sim.Router
	source, member *sim.Host
	filter         mcast.RegisterFilter
}

func eachSteady(t *testing.T, test func(t *testing.T, s *steady)) {
	for _, mode := range []string{"sparse", "bidir", "bidir-ump"} {
		t.Run(mode, func(t *testing.T) {
			s := &steady{story: newStory(t)}
			old := s.AddRouter()
			s.first, s.root = s.AddRouter(), s.AddRouter()
			s.first.Tunnels, s.root.Tunnels = true, true
			old.Configure = func(c *mcast.Config) { c.OldRouter = true }
			s.root.Configure = func(c *mcast.Config) { c.Registers = s.filter }
			s.AddLink(s.first, old)
			s.AddLink(old, s.root)
			s.source, s.member = s.AddLink(s.first).AddHost(3), s.AddLink(s.root).AddHost(3)
			s.Sparse = mcast.Sparse{NeverSwitch: true, Keepalive: 4 * time.Second}
			s.Ranges = []mcast.Range{{Groups: prefix("239.0.0.0/8"), Mode: mode, RP: s.root.Loopback.Addr()}}
			s.begin(s.root.Loopback.Addr())
			s.member.Join(group)
			s.Run(time.Second)
			test(t, s)
		})
	}
}

func registersSeen(r *sim.Router) (count uint64) {
	for _, c := range r.Report(status.Counters).Counters {
		if c.Detail == "register" {
			count += c.Packets
		}
	}
	return count
}

func TestSteadyRegistersStayInTheDataPlaneAndKeepTheirState(t *testing.T) {
	eachSteady(t, func(t *testing.T, s *steady) {
		stream := s.source.Stream(group, 2000, 10*time.Millisecond) // five keepalive periods
		s.Run(21 * time.Second)
		if lost, duplicates := stream.On(s.member.Link); lost+duplicates > 0 {
			t.Errorf("%d lost and %d repeated", lost, duplicates)
		}
		if made, opened := registersSeen(s.first), registersSeen(s.root); made != 1 || opened != 1 {
			t.Errorf("the engines made %d Registers and opened %d, want only the first", made, opened)
		}
		if s.root.Passes() != 1 {
			t.Errorf("the RP has %d passes", s.root.Passes())
		}
		if s.Run(10 * time.Second); s.root.Passes() != 0 {
			t.Error("the pass has outlived its source")
		}
	})
}

func TestAPassDoesNotKeepTheRPFromSayingStop(t *testing.T) {
	eachSteady(t, func(t *testing.T, s *steady) {
		stream := s.source.Stream(group, 1000, 10*time.Millisecond)
		s.Run(2 * time.Second)
		s.filter.Sources = []netip.Prefix{prefix("192.0.2.0/24")}
		s.root.Reload()
		before := len(stream.Packets)
		s.Run(2 * time.Second)
		if lost, _ := stream.On(s.member.Link); len(stream.Packets)-lost > before || s.root.Passes() != 0 {
			t.Errorf("%d packets came, of which %d were sent before the filter", len(stream.Packets)-lost, before)
		}
		s.Trace = nil
		if s.Run(2 * time.Second); len(s.sent(nil, "register")) > 0 {
			t.Error("the first hop has not stopped")
		}
	})
}

func TestNoRegisterIsOfferedAcrossABoundary(t *testing.T) {
	eachSteady(t, func(t *testing.T, s *steady) {
		s.source.Stream(group, 1000, 10*time.Millisecond)
		s.Run(time.Second)
		s.first.Settings = func(p *sim.Port, settings *mcast.Settings) {
			if p.Link != s.source.Link {
				settings.Boundaries = []netip.Prefix{netip.PrefixFrom(group, 32)}
			}
		}
		s.first.Reload()
		s.Trace = nil
		if s.Run(3 * time.Second); len(s.sent(nil, "register")) > 0 {
			t.Error("Registers cross the boundary")
		}
	})
}
