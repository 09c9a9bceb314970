package faults_test

import (
	"fmt"
	"strings"
	"testing"
)

// These are of the modes dense, cbt and nimpim, which only the tests in this file configure.
var otherModes = []string{"225.1.1.1", "235.1.1.1", "234.1.1.1"}

func (n *network) addOtherModes() {
	for _, r := range n.r[1:] {
		r.add("groups", "{range: 225.0.0.0/8, mode: dense}")
		r.add("groups", "{range: 235.0.0.0/8, mode: cbt, rp: 10.255.0.3}")
		r.add("groups", "{range: 234.0.0.0/8, mode: nimpim, rp: 10.255.0.3}")
		r.sections["cbt"] = "{holdtime: 500ms, rtx-interval: 1s}"
	}
}

func TestDenseCBTAndNimpimOutliveAReloadABoundaryAndACrash(t *testing.T) {
	t.Parallel()
	n, h1, h3 := line(t)
	n.start()
	n.addOtherModes()
	for _, r := range n.r[1:] {
		r.reload() // which has to open the sockets of two protocols
	}
	all := bothWays(h1, h3, otherModes...)
	all.expectWhole()

	r1, r2 := n.r[1], n.r[2]
	r1.set("r2", "boundary: ["+strings.Join(otherModes, ", ")+"]") // at the first hop, where it stops tunnels too
	r1.reload()
	for _, s := range all {
		s.expectSilence()
	}
	r1.unset("r2", "boundary")
	r1.reload()
	for i, s := range all {
		all[i] = s.establish()
	}
	r2.crashAndRestart()
	r2.awaitTakeover()
	measured(t, "crash in dense, cbt and nimpim", all.expectRecovered())
}

// The router in the middle has the same address on both links.
func TestDenseCBTAndNimpimCrossUnnumberedLinks(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, 3, "12", "23")
	h1, h3 := n.host(1), n.host(3)
	n.addOtherModes()
	for _, ends := range [][2]int{{1, 2}, {2, 1}, {2, 3}, {3, 2}} {
		r, far := n.r[ends[0]], ends[1]
		r.unset(n.r[far].name, "address")
		r.ip(fmt.Sprintf("address add 10.255.0.%d/32 dev r%d", ends[0], far))
		beyond := map[bool]int{false: 1, true: 3}[far > ends[0]]
		for _, prefix := range []string{"10.%d.0.0/24", "10.255.0.%d/32"} {
			r.ip(fmt.Sprintf("route add "+prefix+" via 10.255.0.%d dev r%[2]d onlink", beyond, far))
		}
	}
	n.start()
	bothWays(h1, h3, otherModes...).expectWhole()
}
