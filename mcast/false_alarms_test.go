package mcast_test

import (
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

// In these stories something looks like a second forwarder, and is none.

const packetGap = 20 * time.Millisecond

func (s *story) beginIn(mode string, root *sim.Router, members ...*sim.Host) {
	s.Ranges = []mcast.Range{{Groups: prefix("239.0.0.0/8"), Mode: mode}}
	if mode != "dense" {
		s.Ranges[0].RP = root.Loopback.Addr()
	}
	s.begin(s.Ranges[0].RP)
	for _, h := range members {
		h.Join(group)
	}
	s.Run(time.Second)
}

func TestAHostThatSendsOnTwoLinksCostsNoOtherSourceAPacket(t *testing.T) {
	for _, mode := range []string{"bidir", "bidir-ump", "sparse", "dense"} {
		for _, apart := range []bool{false, true} {
			s := newStory(t)
			root, left, right := s.AddRouter(), s.AddRouter(), s.AddRouter()
			s.AddLink(root, left)
			s.AddLink(root, right)
			if !apart {
				right = left
			}
			twin, second := s.AddLink(left).AddHost(3), s.AddLink(right)
			members, other := []*sim.Host{twin.Link.AddHost(3), second.AddHost(3)}, s.AddLink(root).AddHost(3)
			s.beginIn(mode, root, members...)
			twin.Stream(group, 3000, packetGap).Links = []*sim.Link{twin.Link, second}
			stream := other.Stream(group, 3000, packetGap)
			s.Run(3001 * packetGap)
			if err := stream.Check(s.rp); err != nil {
				t.Errorf("%s, apart %t: %v", mode, apart, err)
			}
		}
	}
}

func TestAHostThatHasMovedIsForwardedAgain(t *testing.T) {
	s := newStory(t)
	r := s.AddRouter()
	host, next, member := s.AddLink(r).AddHost(3), s.AddLink(r), s.AddLink(r).AddHost(3)
	s.beginIn("bidir", r, member)
	host.Stream(group, 50, packetGap).Links = []*sim.Link{host.Link, next}
	s.Run(time.Second)
	stream := host.Stream(group, 90, time.Second)
	stream.Links = []*sim.Link{next}
	s.Run(90 * time.Second)
	if lost, _ := stream.On(member.Link); lost == 0 || lost > 31 {
		t.Errorf("%d s were lost, want the link to close and open within 30", lost)
	}
}

func TestManyGroupsWithOneDuplicateEachCloseNothing(t *testing.T) {
	s := newStory(t)
	left, right := s.AddRouter(), s.AddRouter()
	source, member := s.AddLink(left, right).AddHost(3), s.AddLink(left, right).AddHost(3)
	s.beginIn("dense", nil)
	for i, next := 0, group; i < 400; i, next = i+1, next.Next() {
		member.Join(next)
		source.Stream(next, 50, time.Millisecond)
		s.Run(packetGap)
		for _, r := range s.Routers {
			if closed := r.Report(status.Interfaces).Interfaces[2].Closed; len(closed) > 0 {
				t.Fatalf("after %d groups %s has closed %v", i, r.Name, closed)
			}
		}
	}
}

// Linux's rp_filter keeps such a Hello from the socket.
func TestAHelloFromAnotherNetworkShowsNoFirewall(t *testing.T) {
	for from, want := range map[string]int{"192.0.2.9": 1, "10.0.2.9": 0} {
		s := newStory(t)
		r := s.AddRouter()
		source, member := s.AddLink(r).AddHost(3), s.AddLink(r).AddHost(3)
		s.beginIn("bidir", r, member)
		r.WithEngine(func(e *mcast.Engine) {
			e.Upcall(fib.Upcall{Interface: r.On(member.Link).Index(), Source: ip(from), Event: fib.Hello})
		})
		s.Run(time.Second)
		s.wantCopies(source, group, member.Link, want)
	}
}
