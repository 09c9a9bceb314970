package check

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/expect"
)

func TestMSDPsConditionsHoldOrSayWhatWasFound(t *testing.T) {
	a, b, group := netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2"), netip.MustParseAddr("238.1.1.1")
	l := &look{ask: func(string, control.Query) status.Report {
		return status.Report{MSDP: &status.MSDPState{
			Peers: []status.MSDPPeer{{Address: a, State: status.Established}, {Address: b, State: "connecting"}},
			Cache: []status.SourceActive{{Group: group, Source: a, RP: a}, {Group: group, Source: b, Local: true}},
		}}
	}}
	at, learned := expect.At{"r1"}, expect.Channel{Group: group, Source: a}
	for _, c := range []struct {
		claim any
		want  string
	}{
		{expect.MSDP{At: at, Peer: a, Established: true}, ""},
		{expect.MSDP{At: at, Established: true}, "r1: MSDP with 10.0.0.2 is connecting; expected established"},
		{expect.MSDP{At: at, Peer: b.Next()}, "r1 has no MSDP peer 10.0.0.3"},
		{expect.SourceActive{At: at, Channel: learned, RP: a}, ""},
		{expect.SourceActive{At: at, Channel: learned, RP: b}, "r1 has (10.0.0.1, 238.1.1.1) from the RP 10.0.0.1; expected from 10.0.0.2"},
		{expect.SourceActive{At: at, Channel: expect.Channel{Group: group, Source: b}}, "r1 has learned no SA for (10.0.0.2, 238.1.1.1)"},
	} {
		if _, faults := l.examine(c.claim); strings.Join(faults, "") != c.want {
			t.Errorf("%+v: got %q, want %q", c.claim, faults, c.want)
		}
	}
}
