package check

import (
	"net/netip"
	"slices"
	"testing"

	"golang.org/x/net/ipv4"

	"github.com/phloem-router/phloem/internal/traffic"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/topology"
	"github.com/phloem-router/phloem/mcast/wire"
)

func TestAFlowIsJudgedByItsBounds(t *testing.T) {
	gap := func(first, last uint64) traffic.Stream {
		return traffic.Stream{First: 1, Last: 100, Received: 99 - last + first, Missing: []traffic.Run{{First: first, Last: last}}}
	}
	for name, c := range map[string]struct {
		heard     traffic.Stream
		mayLose   int
		withFault bool
		want      string
	}{
		"whole":            {heard: traffic.Stream{First: 1, Last: 100, Received: 100}},
		"the first lost":   {heard: traffic.Stream{First: 2, Last: 100, Received: 99}, want: "99 of 100 packets from a: 1 lost (#1)"},
		"the last lost":    {heard: traffic.Stream{First: 1, Last: 98, Received: 98}, want: "98 of 100 packets from a: 2 lost (#99-100)"},
		"at the bound":     {heard: gap(41, 45), mayLose: 5},
		"beyond the bound": {heard: gap(41, 46), mayLose: 5, want: "94 of 100 packets from a: 6 lost (#41-46), more than the 5 allowed"},
		"within the fault": {heard: gap(11, 90), mayLose: 99, withFault: true},
		"before the fault": {
			heard: gap(10, 10), mayLose: 99, withFault: true,
			want: "99 of 100 packets from a: 1 lost (#10), but the first and last 10 must all arrive",
		},
		"after the fault": {
			heard: gap(91, 91), mayLose: 99, withFault: true,
			want: "99 of 100 packets from a: 1 lost (#91), but the first and last 10 must all arrive",
		},
		"a duplicate, where loss is allowed": {
			heard: traffic.Stream{First: 1, Last: 100, Received: 100, Duplicates: 1}, mayLose: 5,
			want: "100 of 100 packets from a: 1 duplicate",
		},
	} {
		f := flow{from: "a", to: "b", joined: true, sources: []source{{100, c.heard}}}
		f.plan = expect.Send{To: []string{"b"}, Count: 10, Allow: expect.Allowance{Lost: c.mayLose}}
		if c.withFault {
			f.plan.During = make([]expect.Step, 1)
		}
		if c.want != "" {
			c.want = "b received " + c.want
		}
		if d := f.judge(); d.Problem != c.want || d.Passed != (c.want == "") {
			t.Errorf("%s: got %+v, want the problem %q", name, d, c.want)
		}
	}
}

func TestMessagesMustComeInOrderFromTheRightRouter(t *testing.T) {
	offer, backoff := expect.Message{Type: "offer", From: "r2"}, expect.Message{Type: "backoff", From: "r1"}
	h := hearing{messages: []expect.Message{offer, {Type: "hello", From: "r1"}, backoff}}
	for want, order := range map[string][]expect.Message{
		"": {offer, {Type: "backoff"}},
		"h:e carried no offer from r2 after the backoff from r1": {backoff, offer},
		"h:e carried no offer from r2 after the offer from r2":   {offer, offer},
		"h:e carried no offer from r1":                           {{Type: "offer", From: "r1"}},
	} {
		var wanted []string
		if want != "" {
			wanted = []string{want, "it carried: offer from r2 (1), hello from r1 (1), backoff from r1 (1)"}
		}
		c := expect.Messages{Link: topology.Endpoint{Node: "h", Interface: "e"}, InOrder: order}
		if _, faults := messages(c, h); !slices.Equal(faults, wanted) {
			t.Errorf("got %q, want %q", faults, wanted)
		}
	}
}

func datagram(t testing.TB, protocol int, to string, payload []byte) []byte {
	t.Helper()
	header, err := (&ipv4.Header{
		Version: 4, Len: ipv4.HeaderLen, TotalLen: ipv4.HeaderLen + len(payload), TTL: 1, Protocol: protocol,
		Src: netip.MustParseAddr("10.0.0.1").AsSlice(), Dst: netip.MustParseAddr(to).AsSlice(),
	}).Marshal()
	if err != nil {
		t.Fatal(err)
	}
	return append(header, payload...)
}

func TestOnlyRoutableGroupTrafficIsData(t *testing.T) {
	const udp = 17
	var h hearing
	h.add(datagram(t, wire.ProtocolIGMP, "239.1.1.1", nil))
	h.add(datagram(t, udp, "224.0.0.251", nil))
	h.add(datagram(t, udp, "10.0.0.2", nil))
	h.add(append(datagram(t, wire.ProtocolPIM, "224.0.0.13", new(wire.Hello).Marshal()), "padding"...))
	h.add(datagram(t, udp, "239.1.1.1", nil))
	if want := []expect.Message{{Type: "hello", From: "10.0.0.1"}}; len(h.data) != 1 || !slices.Equal(h.messages, want) {
		t.Errorf("heard %+v", h)
	}
}

func FuzzHearing(f *testing.F) {
	f.Add(datagram(f, wire.ProtocolPIM, "224.0.0.13", new(wire.Hello).Marshal()))
	f.Add(datagram(f, wire.ProtocolPIM, "239.1.1.1", []byte{1})[:20])
	f.Fuzz(func(t *testing.T, packet []byte) {
		var h hearing
		if h.add(packet); len(h.data) > 1 || len(h.data) > 0 && len(h.messages) > 0 {
			t.Errorf("one packet counted as %+v", h)
		}
	})
}
