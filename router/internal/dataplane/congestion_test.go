package dataplane

import (
	"testing"

	"github.com/vishvananda/netlink"
)

func TestACongestedLinkHoldsUpNoOther(t *testing.T) {
	eachPlane(t, func(t *testing.T, choice string) {
		slow, idle := newVeth(t, 1500), newVeth(t, 1500)
		must(t, netlink.QdiscAdd(&netlink.Tbf{
			QdiscAttrs: netlink.QdiscAttrs{LinkIndex: slow.Index, Parent: netlink.HANDLE_ROOT},
			Rate:       1000, Buffer: netlink.Xmittime(1000, 2000), Limit: 200 << 20,
		}))
		plane := flooding(t, choice, slow, idle)
		const packets = 20_000 // more than two sockets' buffers hold
		s := plain("239.1.1.1", 0)
		s.payload = make([]byte, 1400)
		packet := s.packet()
		for range packets {
			plane.Send(packet, indexes(slow))
		}
		before := readCounts(t, plane)
		for range 100 {
			plane.Send(packet, indexes(idle))
		}
		if after := readCounts(t, plane); before["send-failed"] == 0 || after["sent"] != before["sent"]+100 {
			t.Errorf("the counters went from %v to %v", before, after)
		}
	})
}
