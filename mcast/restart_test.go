package mcast_test

import (
	"testing"
	"time"
)

func TestARestartedRPFindsItsSourcesBeforeTheirNextProbe(t *testing.T) {
	for _, pruned := range []bool{false, true} {
		n := newTriangle(t).begin()
		n.atRP.Join(group)
		if pruned { // so that the RP knows the source, but not that it is sending
			n.member.Join(group)
		}
		n.Run(time.Second)
		n.stream(n.source, group, 2*time.Second, 100*time.Millisecond)
		n.root.Crash()
		n.root.Start()
		n.stream(n.source, group, 3*time.Second, 100*time.Millisecond)
		n.wantOnce(n.stream(n.source, group, 10*time.Minute, time.Second), n.atRP.Link)
	}
}
