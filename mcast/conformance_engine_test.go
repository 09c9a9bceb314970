package mcast_test

import (
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/wire"
)

func TestALongerJoinPeriodBeginsAfterTheOldHoldTime(t *testing.T) {
	l, i := newTransit(t), ethernet(1)
	l.joinedFromBelow(sharedEntry)
	i.Settings.JoinPruneInterval = 1000 * time.Second
	l.set(i)
	if got := len(l.utterances(210*time.Second, "join-prune")); got != 3 {
		t.Errorf("%d Joins in the old hold time", got)
	}
	if got := len(l.utterances(900*time.Second, "join-prune")); got != 1 {
		t.Errorf("%d Joins afterwards", got)
	}
}

func TestAJoinToASecondaryAddressIsNotForUs(t *testing.T) {
	l, i := newTransit(t), ethernet(2)
	i.Addresses = append(i.Addresses, prefix("10.0.2.3/24"))
	l.set(i)
	l.tell(below, "10.0.2.3 +G")
	l.wantServed(false)
	l.tell(below, "10.0.2.2 +G")
	l.wantServed(true)
}

func TestAFloodOfOneKindOfMessageLeavesBootstrapsTheirRate(t *testing.T) {
	for _, flood := range []wire.Message{&wire.CandidateRP{RP: above}, wire.NullRegister(farSource, group), joinPrune(beside, nil, nil)} {
		l := newTransit(t)
		if err := l.Reconfigure(mcast.Config{Limits: mcast.Limits{ControlRate: 10}}); err != nil {
			t.Fatal(err)
		}
		for range 200 {
			l.Receive(mcast.Packet{Interface: 1, Source: above, Destination: ip("10.0.1.2"), Protocol: wire.ProtocolPIM, Payload: flood.Marshal()})
		}
		l.hear(above, &wire.Bootstrap{BSR: loneRP})
		if got := l.Report("bsr").BSR[0].BSR; got != loneRP {
			t.Errorf("after a flood of %s the BSR is %v", flood.Name(), got)
		}
	}
}

func TestURDRequestsAndReportsShareTheirHostsRate(t *testing.T) {
	e := newURDEngine(t, mcast.Config{Limits: mcast.Limits{ControlRate: 1}})
	report := &wire.Report{Version: 2, Records: []wire.Record{{Type: wire.IsExclude, Group: urdGroup}}}
	for range 11 {
		e.Receive(mcast.Packet{Interface: 2, Source: urdHost, Destination: urdGroup, Protocol: wire.ProtocolIGMP, TTL: 1, Payload: report.Marshal()})
	}
	if _, refusal := e.ReceiveURD(urdRequest(2, urdHost)); refusal != "rate-limit" {
		t.Errorf("after a flood of reports the refusal is %q", refusal)
	}
}
