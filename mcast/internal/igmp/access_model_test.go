package igmp

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

// The model is the union of what the hosts want. With any hosts the routers must never forward less, which lan.run
// checks. With none but named hosts of version 3 they must forward no more either, from the very moment of a change.
func TestImmediateLeaveFollowsTheUnionOfTheHostsWishes(t *testing.T) {
	for seed := range uint64(400) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			n, exact := newLAN(t, seed, immediateLeave), seed%2 == 0
			coin := func(rune) bool { return n.random.IntN(2) == 0 }
			for _, h := range n.hosts {
				if exact {
					h.version = 3
				} else if n.random.IntN(5) == 0 {
					h.addr = netip.IPv4Unspecified()
				}
			}
			n.run(3 * second)
			for range 60 {
				h, next := n.hosts[n.random.IntN(len(n.hosts))], filter{exclude: coin(0), sources: pick(namedSources, coin)}
				switch action := n.random.IntN(10); {
				case action == 0 && !exact:
					h.filter = filter{} // unplugged
				case action == 1 && !exact:
					n.forgetHosts(n.random.IntN(len(n.routers)))
				case action < 5:
					n.change(h, filter{})
				default:
					n.change(h, next)
				}
				for i := range n.routers {
					if got := n.forwarded(i); exact && got != n.wanted() {
						t.Fatalf("at %v hosts want %q, and router %d forwards %q", n.clock.Now(), n.wanted(), i, got)
					}
				}
				pause := []time.Duration{second / 10, 3 * second, 200 * second}[n.random.IntN(3)]
				n.run(time.Duration(n.random.Int64N(int64(pause))))
			}
			n.hosts = nil
			n.run(300 * second)
			for i, r := range n.routers {
				if used := r.cfg.Quota.Used(); used != 0 || r.counted != 0 {
					t.Errorf("router %d still counts %d records and %d groups", i, used, r.counted)
				}
			}
		})
	}
}

// forgetHosts leaves a router its memberships, but not who holds them.
func (n *lan) forgetHosts(router int) {
	r := n.routers[router]
	for _, on := range []bool{false, true} {
		cfg := r.cfg
		cfg.ImmediateLeave = on
		r.Reconfigure(cfg)
		n.run(0)
	}
}

// Viewers are hosts that each watch one channel at most, behind one router.
type viewers struct {
	*Router
	t        *testing.T
	random   *rand.Rand
	clock    timers.Queue
	watching map[netip.Addr]netip.Addr
}

func (v *viewers) say(host, channel netip.Addr, kind wire.RecordType) {
	v.Receive(host, allV3Routers, report(kind, channel, ""))
}

func (v *viewers) answer(_ netip.Addr, q *wire.Query) {
	for _, host := range slices.SortedFunc(maps.Keys(v.watching), netip.Addr.Compare) {
		timer := new(timers.Timer)
		timer.Init(&v.clock, func() {
			if channel := v.watching[host]; channel.IsValid() && (!q.Group.IsValid() || q.Group == channel) {
				v.say(host, channel, wire.IsExclude)
			}
		})
		timer.Set(time.Duration(v.random.Int64N(int64(q.MaxResponse))))
	}
}

// The model: the link never has more than its limit, loses no channel that is watched, leaves no room unused
// while a viewer waits, and gives a viewer who had a channel to itself the next one.
func TestMaxGroupsFollowsAModelOfViewers(t *testing.T) {
	for seed := range uint64(200) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			v := &viewers{t: t, random: rand.New(rand.NewPCG(seed, 0)), watching: map[netip.Addr]netip.Addr{}}
			cfg, limit := defaults(&v.clock), 1+v.random.IntN(3)
			cfg.MaxGroups, cfg.ImmediateLeave, cfg.PromptResponse = limit, seed%2 == 0, second
			cfg.Send, cfg.Warn = v.answer, func(string, ...any) {}
			cfg.Changed = func(channel netip.Addr) {
				if len(v.Groups()) > limit || !v.Wants(channel) && v.audience(channel) > 0 {
					t.Fatalf("at %v the link has %v, and its viewers want %v", v.clock.Now(), v.Groups(), v.watching)
				}
			}
			v.Router = New(cfg)
			v.Start()
			runFor(&v.clock, 3*second)
			for range 50 {
				v.changeChannel(netip.AddrFrom4([4]byte{10, 0, 0, byte(100 + v.random.IntN(5))}))
				wanted := sortedSet(slices.DeleteFunc(slices.Collect(maps.Values(v.watching)), func(a netip.Addr) bool { return !a.IsValid() }))
				if got := v.Groups(); len(got) != min(limit, len(wanted)) || slices.ContainsFunc(got, wanted.lacks) {
					t.Fatalf("at %v the link has %v of %d, and its viewers want %v", v.clock.Now(), got, limit, wanted)
				}
			}
		})
	}
}

func (v *viewers) audience(channel netip.Addr) (n int) {
	for _, watched := range v.watching {
		if watched == channel {
			n++
		}
	}
	return n
}

func (v *viewers) changeChannel(host netip.Addr) {
	old, next := v.watching[host], channelNumber(byte(v.random.IntN(6)))
	if next == old || v.random.IntN(5) == 0 {
		next = netip.Addr{}
	}
	runFor(&v.clock, time.Duration(v.random.Int64N(int64(20*second))))
	keepsPlace := next.IsValid() && v.Wants(old) && v.audience(old) == 1
	v.watching[host] = next
	steps := []wire.Record{{Type: wire.ToInclude, Group: old}, {Type: wire.ToExclude, Group: next}}
	v.random.Shuffle(2, func(i, j int) { steps[i], steps[j] = steps[j], steps[i] })
	for _, step := range steps {
		if step.Group.IsValid() {
			v.say(host, step.Group, step.Type)
		}
		runFor(&v.clock, time.Duration(v.random.Int64N(int64(second/4))))
	}
	if runFor(&v.clock, 4*second); keepsPlace && !v.Wants(next) {
		v.t.Fatalf("at %v %s has lost its place in changing from %s to %s", v.clock.Now(), host, old, next)
	}
}
