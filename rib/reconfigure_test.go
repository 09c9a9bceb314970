package rib_test

import (
	"fmt"
	"net/netip"
	"os"
	"runtime"
	"testing"

	"github.com/phloem-router/phloem/rib"
)

func TestReconfigurationReplacesStaticRoutes(t *testing.T) {
	if !isolate(t) {
		return
	}
	r := newNode(t, "r")
	r.addStub("lan", "10.1.0.1/24")
	route := func(to, via string) rib.Static { return rib.Static{Prefix: prefix(to), Via: addr(via)} }
	r.open(rib.Config{Static: []rib.Static{route("10.7.0.0/16", "10.1.0.2"), route("10.8.0.0/16", "10.1.0.2")}})
	r.call("Reconfigure", rib.Config{Static: []rib.Static{route("10.8.0.0/16", "10.1.0.3"), route("10.9.0.0/16", "10.1.0.2")}}, nil)
	const installed = "10.8.0.0/16 via 10.1.0.3 dev lan metric 50 10.9.0.0/16 via 10.1.0.2 dev lan metric 50"
	r.expectKernel("proto 80", installed)

	if err := r.try("Reconfigure", rib.Config{BGP: &rib.BGP{}}, nil); err == nil {
		t.Error("BGP with no AS number was accepted")
	}
	r.expectRoute("10.7.0.1", "no route")
	r.expectRoute("10.8.0.1", "10.8.0.0/16 static 1/0 lan:10.1.0.3")
}

func TestReconfigurationStartsChangesAndStopsBGP(t *testing.T) {
	if !isolate(t) {
		return
	}
	nodes, configs := mesh(t, 2, "12")
	r1, r2 := nodes[1], nodes[2]
	r1.addStub("lan", "10.1.0.1/24")
	const learned = "10.1.0.0/24 ebgp 20/1000000 r1:10.0.12.1"
	r1.open(configs[1])
	r2.open(rib.Config{})
	r2.call("Reconfigure", configs[2], nil)
	r2.expectRoute("10.1.0.9", learned)

	configs[1].BGP.Networks = []netip.Prefix{prefix("10.7.0.0/16")}
	r1.call("Reconfigure", configs[1], nil)
	r2.expectKernel("proto 80", "10.7.0.0/16 via 10.0.12.1 dev r1 metric 50")

	// One end gets another AS number, and the other a neighbour that is now internal.
	r2.call("Reconfigure", speaker(1, "10.0.12.1 1"), nil)
	r2.expectRoute("10.7.0.9", "no route")
	r1.call("Reconfigure", speaker(1, "10.0.12.2 1"), nil)
	r2.expectRoute("10.1.0.9", "10.1.0.0/24 ibgp 200/0 r1:10.0.12.1")

	r2.call("Reconfigure", rib.Config{}, nil)
	r2.expectKernel("proto 80", "")
	r2.expectPeers()
}

// Resources returns the number of goroutines and of open files.
func (n *Node) Resources(_ bool, counts *[2]int) error {
	files, err := os.ReadDir("/proc/self/fd")
	*counts = [2]int{runtime.NumGoroutine(), len(files)}
	return err
}

func TestSwitchingBGPOnAndOffLeavesNothingBehind(t *testing.T) {
	if !isolate(t) {
		return
	}
	r, configs := mesh(t, 2, "12")
	r[1].addStub("lan", "10.1.0.1/24")
	configs[2].BGP.Socket = shortTempDir(t) + "/gobgp.sock"
	r[1].open(configs[1])
	r[2].open(rib.Config{})
	var before, after [2]int
	r[2].call("Resources", true, &before)
	for range 5 {
		r[2].call("Reconfigure", configs[2], nil)
		r[2].expectRoute("10.1.0.9", "10.1.0.0/24 ebgp 20/1000000 r1:10.0.12.1")
		r[2].call("Reconfigure", rib.Config{}, nil)
	}
	eventually(t, "goroutines and files left", "0 0", func() string {
		r[2].call("Resources", true, &after)
		return fmt.Sprint(max(0, after[0]-before[0]), max(0, after[1]-before[1]))
	})
}
