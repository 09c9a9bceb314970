package sim_test

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

// All else takes whole seconds, so no report comes just as a request runs out.
const urdWait = 100500 * time.Millisecond

var urdGroups = []netip.Addr{netip.MustParseAddr("232.1.1.1"), netip.MustParseAddr("232.1.1.2")}

type urdKey struct {
	link   *sim.Link
	group  netip.Addr
	sender *sim.Host
}

// A urdWorld has links of hosts that are older than IGMPv3, and a model of what each is due.
type urdWorld struct {
	*world
	viewers, senders []*sim.Host
	// asked holds when each request runs out, which is never while its group has a member.
	asked     map[urdKey]time.Duration
	disabled  *sim.Link
	delivered int
}

func newURDWorld(seed uint64) *urdWorld {
	w := &urdWorld{world: newWorld(seed, false), asked: map[urdKey]time.Duration{}}
	w.senders = slices.Clone(w.Hosts[:3])
	for range 2 {
		l := w.AddLink(pick(w.world, w.Routers))
		for range 1 + w.dice.IntN(3) {
			w.viewers = append(w.viewers, l.AddHost(min(2, 1+w.dice.IntN(4))))
		}
	}
	for _, r := range w.Routers {
		r.Settings = func(p *sim.Port, s *mcast.Settings) { s.URD = p.Link != w.disabled }
	}
	return w
}

func hasMember(l *sim.Link, group netip.Addr) bool {
	return slices.ContainsFunc(l.Hosts, func(h *sim.Host) bool { return h.IsMember(group) })
}

func (w *urdWorld) forget(match func(urdKey) bool) {
	maps.DeleteFunc(w.asked, func(k urdKey, until time.Duration) bool { return until <= w.Now() || match(k) })
}

func (w *urdWorld) request(h *sim.Host, group netip.Addr) error {
	senders := []*sim.Host{pick(w.world, w.senders), pick(w.world, w.senders)}
	w.note("%s asks for %s from %s and %s", h.Name, group, senders[0].Name, senders[1].Name)
	want := hasMember(h.Link, group)
	if member, refusal := h.Request(group, urdWait, senders...); member != want || refusal != "" {
		return fmt.Errorf("the answer is %t %q, want %t", member, refusal, want)
	}
	for _, sender := range senders {
		if w.asked[urdKey{h.Link, group, sender}] = w.Now() + urdWait; want {
			w.asked[urdKey{h.Link, group, sender}] = mcast.Never
		}
	}
	return nil
}

func (w *urdWorld) join(h *sim.Host, group netip.Addr) {
	w.note("%s joins %s", h.Name, group)
	h.Join(group)
	for k, until := range w.asked {
		if k.link == h.Link && k.group == group && until > w.Now() {
			w.asked[k] = mcast.Never
		}
	}
}

func (w *urdWorld) leave(h *sim.Host, group netip.Addr) {
	w.note("%s leaves %s", h.Name, group)
	if h.Leave(group); hasMember(h.Link, group) {
		return
	}
	w.forget(func(k urdKey) bool { return k.link == h.Link && k.group == group })
	if slices.ContainsFunc(h.Link.Hosts, func(h *sim.Host) bool { return h.Version() == 1 }) {
		w.Run(270 * time.Second) // only the membership's expiry tells
	}
}

// fault takes a link's requests with it if it strikes that link or its router, and no others.
func (w *urdWorld) fault(l *sim.Link) {
	switch r, cut := pick(w.world, w.Routers), pick(w.world, w.Links); w.dice.IntN(4) {
	case 0:
		w.note("%s crashes and starts", r.Name)
		r.Crash()
		w.Run(time.Second)
		r.Start()
		w.forget(func(k urdKey) bool { return k.link.Ports[0].Router == r })
	case 1:
		w.note("%s flaps", cut.Name)
		cut.SetUp(false)
		w.Run(5 * time.Second)
		cut.SetUp(true)
		w.forget(func(k urdKey) bool { return k.link == cut })
	case 2:
		w.note("URD goes off and on on %s", l.Name)
		for _, w.disabled = range []*sim.Link{l, nil} {
			l.Ports[0].Router.Reload()
		}
		w.forget(func(k urdKey) bool { return k.link == l })
	default:
		w.note("%s reloads", l.Ports[0].Router.Name)
		l.Ports[0].Router.Reload()
	}
	w.Run(15 * time.Second)
}

func (w *urdWorld) judge() error {
	var errs []error
	for _, group := range urdGroups {
		for _, sender := range w.senders {
			copies := sender.Send(group)
			for _, h := range w.viewers {
				want := 0
				if w.asked[urdKey{h.Link, group, sender}] == mcast.Never {
					want = 1
				}
				if w.delivered += want; copies[h.Link] != want {
					errs = append(errs, fmt.Errorf("%s got %d copies of %s's packet to %s, want %d", h.Name, copies[h.Link], sender.Name, group, want))
				}
			}
		}
	}
	return errors.Join(errs...)
}

func (w *urdWorld) run() (err error) {
	w.boot()
	w.Run(15 * time.Second)
	for range 25 {
		h, group := pick(w.world, w.viewers), pick(w.world, urdGroups)
		switch choice := w.dice.IntN(10); {
		case choice < 4:
			err = w.request(h, group)
		case choice < 7 && !h.IsMember(group):
			w.join(h, group)
		case choice < 7:
			w.leave(h, group)
		case choice < 9:
			w.fault(h.Link)
		default:
			w.Run(time.Duration(w.dice.IntN(300)) * time.Second)
		}
		w.Run(5 * time.Second)
		if err := errors.Join(err, w.judge()); err != nil {
			return err
		}
	}
	for _, h := range w.viewers {
		h.Leave(urdGroups...)
	}
	w.Run(275 * time.Second)
	for _, r := range w.Routers {
		if left := r.Report(status.URD).URD.Channels; len(left) > 0 {
			return fmt.Errorf("%s still has %v", r.Name, left)
		}
	}
	return w.CheckEmpty()
}

var urdSeeds = flag.Uint64("urd-seeds", 50, "how many random networks to simulate with URD")

func TestURDDeliversWhatWasAskedForWhileItHasAMember(t *testing.T) {
	delivered := 0
	for seed := *firstSeed; seed < *firstSeed+*urdSeeds; seed++ {
		w := newURDWorld(seed)
		if err := w.run(); err != nil {
			t.Fatalf("seed %d at %v:\n%v\n%s\n%s", seed, w.Now(), err, strings.Join(w.history, "\n"), w.Describe())
		}
		delivered += w.delivered
	}
	if t.Logf("%d packets were due and arrived once", delivered); delivered == 0 && *urdSeeds >= 10 {
		t.Error("no host was ever due a packet")
	}
}
