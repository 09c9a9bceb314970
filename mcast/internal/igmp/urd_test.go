package igmp

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/internal/quota"
	"github.com/phloem-router/phloem/mcast/wire"
)

const urdWait = 180 * second

// withURD makes theGroup source-specific, with no sources but URD's.
func withURD(c *Config) {
	c.Requests, c.Quota = true, &quota.Gauge{}
	c.SSM = func(group netip.Addr) bool { return group == theGroup || group.As4()[0] == 232 }
}

func (l *link) request(sources string) {
	l.t.Helper()
	if drop := l.Request(host, theGroup, sourcesNamed(sources), urdWait); drop != "" {
		l.t.Fatalf("the request for %s was dropped: %s", sources, drop)
	}
}

// expectChannels takes rows such as "a joined 270".
func (l *link) expectChannels(want ...string) {
	l.t.Helper()
	var got []string
	for _, c := range l.Channels() {
		source := "*"
		if c.Source.IsValid() {
			source = letters(c.Source)
		}
		got = append(got, fmt.Sprint(source, " ", c.State, " ", c.Expires))
	}
	l.expect(&got, want...)
}

func (l *link) expectNoURD() {
	l.t.Helper()
	l.expectNothingLeft()
	if len(l.channels) != 0 || l.channelCount != 0 {
		l.t.Errorf("%d groups have channels, and %d are counted", len(l.channels), l.channelCount)
	}
	if l.cfg.Quota.Limit = 1; !l.hasRoom(theGroup, 1) || l.hasRoom(theGroup, 2) {
		l.t.Error("the quota has not come back to zero")
	}
}

func TestARequestWaitsForItsReport(t *testing.T) {
	for v := 1; v <= 2; v++ {
		l := newLink(t, withURD)
		l.request("ba")
		l.wait(179 * second)
		l.expectForwarded("")
		l.expectChannels("a awaits-report 1", "b awaits-report 1")
		l.oldJoin(v)
		l.expectFilter(false, "ab")
		if m := l.Members(); len(m) != 1 || !m[0].URD || m[0].Version != v {
			t.Errorf("members: %+v", m)
		}
		l.wait(300 * second)
		l.expect(&l.changes, "2m59s 239.1.1.1 true", "7m29s 239.1.1.1 false")
		l.expectNoURD()
	}
}

func TestAReportWaitsUnseenForItsRequest(t *testing.T) {
	var verdicts []string
	l := newLink(t, withURD, func(c *Config) { c.Judged = func(v Verdict) { verdicts = append(verdicts, v.Refusal) } })
	l.oldJoin(2)
	l.wait(200 * second)
	if l.Wants(theGroup) || len(l.Groups()) > 0 {
		t.Errorf("a group without sources is wanted: %v", l.Members())
	}
	l.expectChannels("* awaits-request 70")
	l.request("a")
	l.request("ab")
	l.request("b")
	l.expectChannels("a joined 70", "b joined 70")
	l.oldJoin(2)
	l.expect(&verdicts, dropSSM, "")
	l.expect(&l.changes, "3m20s 239.1.1.1 true", "3m20s 239.1.1.1 true")
}

func TestHalfOfAURDJoinIsForgottenInSilence(t *testing.T) {
	l := newLink(t, withURD)
	l.request("a")
	l.wait(urdWait)
	l.expectChannels()
	l.oldJoin(2)
	l.wait(270 * second)
	l.expect(&l.changes)
	l.expectNoURD()
}

func TestChannelsLastAsLongAsTheMembershipAndNoLonger(t *testing.T) {
	l := newLink(t, withURD)
	l.request("a")
	for range 20 {
		l.oldJoin(2)
		l.wait(125 * second)
	}
	l.expectForwarded("a")
	l.request("b")
	l.leave()
	l.wait(2 * second)
	l.expectNoURD()
	l.oldJoin(2)
	l.expectForwarded("")
}

func TestARequestBetweenALeaveAndAJoinServesTheJoin(t *testing.T) {
	l := newLink(t, withURD)
	l.oldJoin(2)
	l.request("a")
	l.leave()
	l.wait(second)
	l.request("b")
	l.wait(10 * second)
	l.expectChannels("b awaits-report 170")
	l.oldJoin(2)
	l.expectForwarded("b")
}

func TestURDAddsToMappedAndVersion3Sources(t *testing.T) {
	l := newLink(t, withURD, mapping)
	l.record(wire.Allow, "d")
	l.request("bc")
	l.expectForwarded("d") // a host of version 3 is not the member that URD serves
	l.oldJoin(2)
	l.expectForwarded("abcd")
	cfg := l.cfg
	cfg.Requests = false
	l.Reconfigure(cfg)
	l.expectForwarded("abd")
	if l.Member(theGroup).URD {
		t.Error("the member is still put down to URD")
	}
}

func TestChannelsEndWithWhatAllowedThem(t *testing.T) {
	for name, change := range map[string]func(*Config){
		"disabled": func(c *Config) { c.Requests = false },
		"barred":   func(c *Config) { c.Barred = func(netip.Addr) bool { return true } },
		"not SSM":  func(c *Config) { c.SSM = func(netip.Addr) bool { return false } },
		"stopped":  nil,
	} {
		t.Run(name, func(t *testing.T) {
			l := newLink(t, withURD)
			l.request("a")
			l.oldJoin(2)
			l.Request(host, ssmGroup, sourcesNamed("a"), urdWait)
			l.hear(host, ip("232.2.2.2"), oldReport(2, ip("232.2.2.2")))
			l.Reconfigure(l.cfg)
			if len(l.Channels()) != 3 {
				t.Errorf("a reload without a change left %v", l.Channels())
			}
			if cfg := l.cfg; change == nil {
				l.Stop()
				l.Start()
			} else {
				change(&cfg)
				l.Reconfigure(cfg)
			}
			l.expect(&l.changes, "0s 239.1.1.1 true", "0s 239.1.1.1 false")
			l.expectNoURD()
		})
	}
}

func manySources(n int) (sources []netip.Addr) {
	for i := range n {
		sources = append(sources, netip.AddrFrom4([4]byte{10, 8, 0, byte(i + 1)}))
	}
	return sources
}

func TestARefusedRequestChangesNothing(t *testing.T) {
	a := sourcesNamed("a")
	for _, c := range []struct {
		want    string
		group   netip.Addr
		sources []netip.Addr
		tweak   func(*Config)
	}{
		{dropNoURD, theGroup, a, func(c *Config) { c.Requests = false }},
		{dropGroup, ip("224.0.0.5"), a, version(3)},
		{dropGroup, netip.Addr{}, a, version(3)},
		{dropSource, theGroup, nil, version(3)},
		{dropSource, theGroup, []netip.Addr{a[0], ip("127.0.0.1")}, version(3)},
		{dropNotSSM, ip("238.1.1.1"), a, version(3)},
		{dropBoundary, theGroup, a, func(c *Config) { c.Barred = func(netip.Addr) bool { return true } }},
		{dropChannelLimit, theGroup, manySources(maxURDSources + 1), version(3)},
		{dropLimit, theGroup, manySources(4), func(c *Config) { c.Quota.Limit = 3 }},
	} {
		l := newLink(t, withURD, c.tweak)
		if got := l.Request(host, c.group, c.sources, urdWait); got != c.want {
			t.Errorf("%s from %v: got %q, want %q", c.group, c.sources, got, c.want)
		}
		l.expectNoURD()
	}
}

func TestALinksChannelsAndWaitingGroupsAreBounded(t *testing.T) {
	l := newLink(t, withURD)
	nth := func(block byte, i int) netip.Addr { return netip.AddrFrom4([4]byte{232, block, byte(i >> 8), byte(i)}) }
	for i := range maxChannels / maxURDSources {
		if drop := l.Request(host, nth(1, i), manySources(maxURDSources), urdWait); drop != "" {
			t.Fatal(drop)
		}
	}
	for i := range maxChannels {
		l.hear(host, allRouters, oldReport(2, nth(2, i)))
	}
	got := []string{
		l.Request(host, theGroup, sourcesNamed("a"), urdWait), l.Request(host, nth(1, 0), manySources(2), urdWait),
		l.Receive(host, theGroup, oldReport(2, theGroup)), l.Receive(host, allRouters, oldReport(2, nth(1, 0))),
	}
	l.expect(&got, dropChannelLimit, "", dropSSM, "")
	l.wait(270 * second)
	l.expectNoURD()
}

func TestURDsEventsComeInPairs(t *testing.T) {
	var events []string
	l := newLink(t, withURD, func(c *Config) {
		c.Tell = func(e status.Event) { events = append(events, strings.Join(strings.Fields(e.String()), " ")) }
	})
	l.oldJoin(2)
	l.request("a")
	l.request("a")
	l.leave()
	l.wait(2 * second)
	l.request("b")
	l.wait(urdWait)
	l.expect(&events,
		"urd-requested eth1 (10.9.0.97, 239.1.1.1) 10.0.0.100: a host's URL named the source",
		"member-joined eth1 239.1.1.1 10.0.0.100: a host had reported it, and now it has a source",
		"member-left eth1 239.1.1.1 10.0.0.100: a host left, and no other answered",
		"urd-ended eth1 (10.9.0.97, 239.1.1.1) 10.0.0.100: the membership ended",
		"urd-requested eth1 (10.9.0.98, 239.1.1.1) 10.0.0.100: a host's URL named the source",
		"urd-ended eth1 (10.9.0.98, 239.1.1.1) 10.0.0.100: no host reported the group in time")
}
