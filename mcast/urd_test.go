package mcast_test

import (
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/wire"
)

var (
	urdGroup, urdSource = ip("232.1.1.1"), ip("10.1.0.10")
	urdHost             = ip("10.2.0.10")
)

// sourceOnLink1 has every address on the link of interface 1.
type sourceOnLink1 struct{}

func (sourceOnLink1) Watch(netip.Addr) mcast.Route {
	return mcast.Route{Paths: []mcast.Path{{Interface: 1}}}
}
func (sourceOnLink1) Unwatch(netip.Addr) {}

// newURDEngine has URD on eth2 alone.
func newURDEngine(t *testing.T, c mcast.Config) *mcast.Engine {
	t.Helper()
	c.RIB = sourceOnLink1{}
	e, err := mcast.New(c)
	if err != nil {
		t.Fatal(err)
	}
	for _, i := range []mcast.Interface{
		{Index: 1, Name: "eth1", Addresses: []netip.Prefix{prefix("10.1.0.1/24")}},
		{Index: 2, Name: "eth2", Addresses: []netip.Prefix{prefix("10.2.0.1/24")}, Peers: []netip.Prefix{prefix("10.3.0.2/32")}},
	} {
		i.MTU, i.Settings = 1500, mcast.DefaultSettings()
		i.Settings.URD = i.Index == 2
		if err := e.SetInterface(i); err != nil {
			t.Fatal(err)
		}
	}
	return e
}

func urdRequest(link int, host netip.Addr) mcast.URDRequest {
	return mcast.URDRequest{Interface: link, Host: host, Group: urdGroup, Sources: []netip.Addr{urdSource}, Wait: time.Minute}
}

func TestExplainOffersURDAndThenCreditsIt(t *testing.T) {
	e := newURDEngine(t, mcast.Config{})
	sourceless := func() (mend string, sentences string) {
		x := e.Inspect(urdGroup, netip.Addr{})
		protocols.Explain(&x)
		for _, p := range x.Problems {
			if p.Cause == "ssm-without-source" {
				mend = p.Mend
			}
		}
		return mend, strings.Join(x.Sentences, " ")
	}
	report := &wire.Report{Version: 2, Records: []wire.Record{{Type: wire.IsExclude, Group: urdGroup}}}
	e.Receive(mcast.Packet{Interface: 2, Source: urdHost, Destination: urdGroup, Protocol: wire.ProtocolIGMP, TTL: 1, Payload: report.Marshal()})
	if mend, _ := sourceless(); !strings.Contains(mend, "urd: true") || len(e.Report(status.Members).Members) > 0 {
		t.Errorf("before the request, the mend is %q and the members are %v", mend, e.Report(status.Members).Members)
	}
	if member, refusal := e.ReceiveURD(urdRequest(2, urdHost)); !member || refusal != "" {
		t.Fatalf("the answer is %t %q", member, refusal)
	}
	if mend, sentences := sourceless(); mend != "" || !strings.Contains(sentences, "asked with IGMPv2 and URD supplied sources") {
		t.Errorf("after the request, the mend is %q, and explain says: %s", mend, sentences)
	}
}

func TestURDServesOnlyAttachedHostsOfItsLinks(t *testing.T) {
	for _, c := range []struct {
		link       int
		host, want string
	}{
		{2, "10.2.0.10", ""}, {2, "10.3.0.2", ""},
		{2, "10.1.0.10", "off-link"}, {2, "10.2.0.1", "off-link"},
		{1, "10.1.0.10", "urd-disabled"}, {3, "10.2.0.10", "urd-disabled"},
	} {
		e := newURDEngine(t, mcast.Config{})
		_, refusal := e.ReceiveURD(urdRequest(c.link, ip(c.host)))
		if channels := e.Report(status.URD).URD.Channels; refusal != c.want || (len(channels) == 1) != (c.want == "") {
			t.Errorf("%s on link %d: got %q and %v, want %q", c.host, c.link, refusal, channels, c.want)
		}
	}
}

func TestURDRequestsCountAgainstTheirHostsRate(t *testing.T) {
	e := newURDEngine(t, mcast.Config{Limits: mcast.Limits{ControlRate: 1}})
	var refused []string
	e.Observe(func(event status.Event) {
		if event.Kind == status.Refused {
			refused = append(refused, event.Peer.String()+" "+event.Reason)
		}
	})
	for range 11 { // the rate is an average over ten seconds
		e.ReceiveURD(urdRequest(2, urdHost))
	}
	e.ReceiveURD(urdRequest(2, urdHost.Next()))
	if got := strings.Join(refused, ", "); got != "10.2.0.10 rate-limit" {
		t.Errorf("refused: %s", got)
	}
}

func TestAURDRequestToARouterThatIsNotDRDrawsAWarning(t *testing.T) {
	var log strings.Builder
	e := newURDEngine(t, mcast.Config{Log: slog.New(slog.NewTextHandler(&log, nil))})
	warned := func() bool {
		e.ReceiveURD(urdRequest(2, urdHost))
		return strings.Contains(log.String(), "not its link's DR")
	}
	if warned() {
		t.Errorf("the DR logs: %s", &log)
	}
	hello := &wire.Hello{HoldTime: time.Minute}
	e.Receive(mcast.Packet{Interface: 2, Source: ip("10.2.0.2"), Destination: ip("224.0.0.13"), Protocol: wire.ProtocolPIM, TTL: 1, Payload: hello.Marshal()})
	if !warned() {
		t.Errorf("beside a better router, it logs: %s", &log)
	}
}
