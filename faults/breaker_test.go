package faults_test

import (
	"fmt"
	"testing"
)

// A bridge port in hairpin mode sends the router's copies back to it.
func TestARouterDoesNotForwardItsOwnCopies(t *testing.T) {
	eachPlane(t, func(t *testing.T, plane string) {
		for _, lans := range []int{2, 3} {
			t.Run(fmt.Sprint(lans, " LANs"), func(t *testing.T) {
				n := newNetwork(t, 1)
				var hosts []*host
				for i := 1; i <= lans; i++ {
					n.lan(i, 1).ip("link set dev r1 type bridge_slave hairpin on")
					hosts = append(hosts, n.hostOn(i, 9))
				}
				n.usePlane(plane)
				n.start()
				r := n.r[1]
				for _, group := range everyMode {
					join(hosts[0], group, hosts[1:]...).establish().expectWhole()
				}
				r.awaitDrop("own-copy")
				if loops := r.count("dropped", "loop"); loops != 0 {
					t.Errorf("%d copies were taken for a loop", loops)
				}

				t.Log("the interface gets another address under a stream")
				s := join(hosts[0], bidirGroup, hosts[1:]...).establish()
				r.ip("link set dev lan2 address 02:00:00:00:02:02")
				s.expectWhole()
			})
		}
	})
}
