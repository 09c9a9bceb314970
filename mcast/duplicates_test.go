package mcast_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

// A pair is two routers that each have a link to the root, and share a LAN with a host.
type pair struct {
	*story
	root, left, right *sim.Router
	lan               *sim.Link
	far, near         *sim.Host
}

func newPair(t *testing.T, mode string) *pair {
	p := &pair{story: newStory(t)}
	p.root, p.left, p.right = p.AddRouter(), p.AddRouter(), p.AddRouter()
	p.AddLink(p.root, p.left)
	p.AddLink(p.root, p.right)
	p.lan = p.AddLink(p.left, p.right)
	p.far, p.near = p.AddLink(p.root).AddHost(3), p.lan.AddHost(3)
	p.Ranges = []mcast.Range{{Groups: prefix("239.0.0.0/8"), Mode: mode, RP: p.root.Loopback.Addr()}}
	return p
}

// send streams ten packets a second for a time, and counts what a link missed and had twice.
func (p *pair) send(from *sim.Host, d time.Duration, to *sim.Link) (lost, duplicates int) {
	const interval = 100 * time.Millisecond
	stream := from.Stream(group, int(d/interval), interval)
	p.Run(d)
	return stream.On(to)
}

func (p *pair) closure() (found status.Closure) {
	for _, r := range []*sim.Router{p.left, p.right} {
		r.WithEngine(func(e *mcast.Engine) {
			for _, l := range e.Inspect(group, netip.Addr{}).Links {
				if l.Closed.Cause != "" {
					found = l.Closed
				}
			}
		})
	}
	return found
}

func TestRoutersThatDifferOnTheRPDoNotBothForwardForLong(t *testing.T) {
	p := newPair(t, "bidir")
	// Each is the nearer to its own RP, and so DF for it.
	p.left.Claim(ip("10.254.0.1"))
	p.right.Claim(ip("10.254.0.2"))
	p.Ranges[0].RP = ip("10.254.0.1")
	p.right.Configure = func(c *mcast.Config) {
		c.Ranges = []mcast.Range{{Groups: prefix("239.0.0.0/8"), Mode: "bidir", RP: ip("10.254.0.2")}}
	}
	source := p.AddLink(p.left, p.right).AddHost(3)
	p.begin(p.Ranges[0].RP)
	p.near.Join(group)
	p.Run(time.Second)

	if lost, duplicates := p.send(source, 6*time.Second, p.lan); lost > 0 || duplicates == 0 || duplicates > 45 {
		t.Errorf("at first %d were lost and %d came twice", lost, duplicates)
	}
	if got := p.closure(); got.Cause != status.Duplicates || !got.Peer.IsValid() {
		t.Errorf("explain has %+v", got)
	}
	if lost, duplicates := p.send(source, 2*time.Minute, p.lan); lost > 0 || duplicates > 25 {
		t.Errorf("of the next 1,200, %d were lost and %d came twice", lost, duplicates)
	}

	p.right.Configure = nil
	p.right.Reload()
	p.send(source, 16*time.Second, p.lan)
	if lost, duplicates := p.send(source, time.Minute, p.lan); lost+duplicates > 0 || p.closure().Cause != "" {
		t.Errorf("once they agree, %d are lost and %d come twice, with %+v", lost, duplicates, p.closure())
	}
}

func TestASparseRouterGivesWayToADeafOneOfAnotherMake(t *testing.T) {
	p := newPair(t, "sparse")
	p.right.Configure = func(c *mcast.Config) { c.OldRouter = true }
	p.begin(p.Ranges[0].RP)
	p.near.Join(group)
	p.Run(time.Second)
	p.right.On(p.lan).SetHazard(sim.Hazard{Deaf: true})
	p.left.Settings = func(_ *sim.Port, s *mcast.Settings) { s.DRPriority = 2 }
	p.left.Reload()

	if _, duplicates := p.send(p.far, 6*time.Second, p.lan); duplicates == 0 {
		t.Fatal("there is no second forwarder")
	}
	if lost, duplicates := p.send(p.far, time.Minute, p.lan); lost > 0 || duplicates > 15 {
		t.Errorf("of 600, %d were lost and %d came twice", lost, duplicates)
	}
}

func TestAnRPForwardsOnceWhatTwoRoutersRegister(t *testing.T) {
	for _, kernel := range []bool{false, true} {
		p := newPair(t, "sparse")
		p.Sparse.NeverSwitch, p.root.Tunnels = true, kernel
		p.Block = func(s sim.Sent, _ *sim.Router) bool { return s.Link == p.lan }
		p.begin(p.Ranges[0].RP)
		p.far.Join(group)
		p.Run(time.Second)
		if lost, duplicates := p.send(p.near, 10*time.Second, p.far.Link); lost > 0 || duplicates > 1 || dropped(p.root, "pim", "registered-twice") < 99 {
			t.Errorf("%d were lost, %d came twice, and %d Registers were dropped", lost, duplicates, dropped(p.root, "pim", "registered-twice"))
		}
		// The other takes over with the next packet.
		p.left.Crash()
		if lost, duplicates := p.send(p.near, 10*time.Second, p.far.Link); lost+duplicates > 0 || p.root.Passes() != 1 {
			t.Errorf("with one router left, %d were lost, %d came twice, and there are %d passes", lost, duplicates, p.root.Passes())
		}
	}
}

func TestADeafRouterDoesNotPutASourceBackOnItsLAN(t *testing.T) {
	p := newPair(t, "sparse")
	p.Sparse.NeverSwitch = true
	p.begin(p.Ranges[0].RP)
	p.near.Join(group)
	p.Run(time.Second)
	// The DR goes on serving the LAN, and another router takes that role and registers the source.
	p.right.On(p.lan).SetHazard(sim.Hazard{Deaf: true})
	p.left.Settings = func(_ *sim.Port, s *mcast.Settings) { s.DRPriority = 2 }
	p.left.Reload()
	p.far.Join(group)
	p.Run(5 * time.Second)
	p.Block = func(s sim.Sent, to *sim.Router) bool { return to == p.left && s.Link == p.lan }
	p.Run(110 * time.Second)
	stream := p.near.Stream(group, 100, 100*time.Millisecond)
	p.Run(11 * time.Second)
	if err := stream.Check(p.rp); err != nil {
		t.Error(err)
	}
}
