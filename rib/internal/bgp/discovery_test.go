package bgp

import (
	"net/netip"
	"testing"
	"time"
)

func TestAnotherRouterTakesThePlaceOnlyOfAPeerThatFails(t *testing.T) {
	a, b := netip.MustParseAddr("fe80::a"), netip.MustParseAddr("fe80::b")
	var d discovery
	for _, step := range []struct {
		second      int64
		from, want  netip.Addr
		established bool
	}{
		{0, a, a, false},
		{1, b, a, false}, // a is on trial
		{2, b, b, false},
		{10, a, b, true},
		{11, b, b, true}, // it has answered
		{20, a, b, true},
		{23, a, b, true},
		{24, a, a, true},
	} {
		if d.consider(step.from, step.established, time.Unix(step.second, 0)); d.peer != step.want {
			t.Fatalf("after %d s the peer is %s", step.second, d.peer)
		}
	}
}
