package mcast_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

// tune changes a router's settings on one link, from its next start or reload.
func tune(r *sim.Router, l *sim.Link, change func(*mcast.Settings)) {
	r.Settings = func(p *sim.Port, s *mcast.Settings) {
		if p.Link == l {
			change(s)
		}
	}
}

func only(addr netip.Addr) []netip.Prefix { return []netip.Prefix{netip.PrefixFrom(addr, 32)} }

func TestANeighbourFilterAdmitsOnlyWhomItNames(t *testing.T) {
	f := newFork(t).begin().bothJoin()
	for want, allowed := range [][]netip.Prefix{{}, only(f.left.On(f.lan).Addr), nil} {
		tune(f.root, f.lan, func(s *mcast.Settings) { s.Neighbors = allowed })
		f.root.Reload()
		f.Run(35 * time.Second)
		if got := f.root.Report(status.Neighbors).Neighbors; len(got) != want {
			t.Errorf("the filter %v leaves %v", allowed, got)
		}
	}
	if dropped(f.root, "pim", "neighbor-filter") == 0 {
		t.Error("nothing was counted")
	}
}

func TestAHostThatClaimsToBeARouterCannotTakeAFilteredLink(t *testing.T) {
	f := newFork(t)
	tune(f.left, f.first.Link, func(s *mcast.Settings) { s.Neighbors = []netip.Prefix{} })
	f.begin().bothJoin()
	f.inject(f.first.Link, f.first.Addr, &wire.Hello{HoldTime: time.Minute, Bidir: true})
	f.inject(f.first.Link, f.first.Addr, &wire.Election{Kind: wire.Winner, RP: f.rp})
	f.holds()
	f.wantDropped(f.left, "pim", "neighbor-filter", 2)
}

func TestNothingOfAGroupCrossesItsBoundary(t *testing.T) {
	eachSharedMode(t, func(t *testing.T, mode string) {
		for name, place := range map[string]func(*fork) (*sim.Router, *sim.Link){
			"toward the hosts": func(f *fork) (*sim.Router, *sim.Link) { return f.left, f.first.Link },
			"upstream":         func(f *fork) (*sim.Router, *sim.Link) { return f.left, f.lan },
			"downstream":       func(f *fork) (*sim.Router, *sim.Link) { return f.root, f.lan },
		} {
			t.Run(name, func(t *testing.T) {
				f := newFork(t).beginIn(mode)
				other := group.Next()
				f.first.Join(group, other)
				f.source.Join(group, other)
				f.Run(time.Second)
				f.flows(group, f.first)

				r, l := place(f)
				tune(r, l, func(s *mcast.Settings) { s.Boundaries = only(group) })
				r.Reload()
				for range 2 { // at once, and after all that was there has expired
					f.isDark(group, f.first)
					f.wantNone(f.stream(f.first, group, time.Second, 50*time.Millisecond), f.source.Link)
					f.flows(other, f.first)
					f.Run(5 * time.Minute)
				}
				for _, route := range f.root.Report(status.Routes).Routes {
					if route.Group.Addr() == group && !route.Source.IsValid() && len(route.Out) > 1 {
						t.Errorf("the RP still sends to %v", route.Out)
					}
				}

				r.Settings = nil
				r.Reload()
				f.Run(2 * time.Second)
				f.flows(group, f.first)
			})
		}
	})
}

func TestARegisterFilter(t *testing.T) {
	for name, c := range map[string]struct {
		filter           func(*triangle) mcast.RegisterFilter
		refused, stopped bool
	}{
		"admits whom it names": {filter: func(n *triangle) mcast.RegisterFilter {
			return mcast.RegisterFilter{From: []netip.Prefix{n.source.Link.Prefix}, Sources: only(n.source.Addr)}
		}},
		"ignores another router": {refused: true, filter: func(n *triangle) mcast.RegisterFilter {
			return mcast.RegisterFilter{From: only(n.source.Addr)}
		}},
		"stops another source": {refused: true, stopped: true, filter: func(n *triangle) mcast.RegisterFilter {
			return mcast.RegisterFilter{Sources: only(n.member.Addr)}
		}},
	} {
		eachSharedMode(t, func(t *testing.T, mode string) {
			n := newTriangle(t)
			n.Sparse.NeverSwitch = true
			n.first.Configure = func(config *mcast.Config) { config.OldRouter = true }
			n.root.Configure = func(config *mcast.Config) { config.Registers = c.filter(n) }
			n.Ranges = []mcast.Range{{Groups: prefix("239.0.0.0/8"), Mode: mode, RP: n.root.Loopback.Addr()}}
			n.story.begin(n.root.Loopback.Addr())
			n.atRP.Join(group)
			n.Run(time.Second)
			stream := n.stream(n.source, group, time.Second, 50*time.Millisecond)
			if c.refused {
				n.wantNone(stream, n.atRP.Link)
			} else {
				n.wantOnce(stream, n.atRP.Link)
			}
			if stopped := len(n.sent(nil, "register-stop")) > 0; stopped != c.stopped || (dropped(n.root, "pim", "register-filter") > 0) != c.refused {
				t.Errorf("%s: stopped: %t; counted %d", name, stopped, dropped(n.root, "pim", "register-filter"))
			}
		})
	}
}

func TestAJoinThatCameBeforeItsHelloCountsFromTheHello(t *testing.T) {
	stranger, hello := ip("10.0.1.99"), &wire.Hello{HoldTime: time.Hour, Bidir: true}
	for name, c := range map[string]struct {
		between func(*fork)
		copies  int
	}{
		"soon after": {func(*fork) {}, 1},
		"too late":   {func(f *fork) { f.Run(time.Minute) }, 0},
		"after a Prune": {func(f *fork) {
			m := f.join(time.Minute)
			m.Groups[0].Joins, m.Groups[0].Prunes = nil, m.Groups[0].Joins
			f.say(stranger, m)
		}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFork(t).begin()
			f.say(stranger, f.join(time.Minute))
			f.wantCopies(f.source, group, f.lan, 0)
			c.between(f)
			f.say(stranger, hello)
			f.wantCopies(f.source, group, f.lan, c.copies)
			f.Run(time.Minute)
			f.wantCopies(f.source, group, f.lan, 0)
		})
	}
}
