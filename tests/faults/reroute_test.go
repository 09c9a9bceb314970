package faults_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/status"
)

// bridgeTo joins r1 and another router by a bridge, which keeps their carriers up when it stops.
func (n *network) bridgeTo(far int) (cut func(is bool)) {
	lan := n.lan(10+far, 1, far)
	n.trunks = append(n.trunks, fmt.Sprintf("10.%d.0", 10+far))
	return func(is bool) { lan.ip("link set dev br0 " + map[bool]string{true: "down", false: "up"}[is]) }
}

// relayTo joins them by a link with a delay, for which not every kernel has a qdisc.
func (n *network) relayTo(far int, delay time.Duration) {
	relay, link := newNode(n.t, fmt.Sprint("relay", far)), fmt.Sprintf("10.%d.0", 10+far)
	var sockets []*os.File
	for _, r := range []*router{n.r[1], n.r[far]} {
		connect(r.node, relay)
		n.attach(r, relay.name, link)
		sockets = append(sockets, relay.everyFrame(r.name))
	}
	n.trunks = append(n.trunks, link)
	for i, from := range sockets {
		type frame struct {
			bytes []byte
			due   time.Time
		}
		queue := make(chan frame, 10_000)
		go func() {
			defer close(queue)
			for buffer := make([]byte, 2000); ; {
				size, err := from.Read(buffer)
				if err != nil {
					return
				}
				queue <- frame{slices.Clone(buffer[:size]), time.Now().Add(delay)}
			}
		}()
		go func() {
			for f := range queue {
				time.Sleep(time.Until(f.due))
				_, _ = sockets[1-i].Write(f.bytes) // a failure shows as loss
			}
		}()
	}
}

// everyFrame opens a socket whose frames keep their unfinished checksums.
func (n *node) everyFrame(link string) (socket *os.File) {
	at := &unix.SockaddrLinklayer{Ifindex: n.index(link), Protocol: binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})}
	n.do(func() error {
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		socket = os.NewFile(uintptr(fd), link)
		return errors.Join(unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_VNET_HDR, 1),
			unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 8<<20), unix.Bind(fd, at))
	})
	n.t.Cleanup(func() { must(n.t, socket.Close()) })
	return socket
}

// awaitChannels waits until so many have a state, and returns the interface that is active for the first.
func (r *router) awaitChannels(count int, state string) (active string) {
	r.t.Helper()
	await(r.t, fmt.Sprintf("%s to have %d channels that are %s", r.name, count, state), func() bool {
		channels := r.show(status.FastReroute).FastReroute.Channels
		if channels = slices.DeleteFunc(channels, func(c status.Protection) bool { return c.State != state }); len(channels) > 0 {
			active = channels[0].Active.Interface
		}
		return len(channels) >= count
	})
	return active
}

// twoPlanes has paths from r1 to r4 by r2 and r3, once those are joined to r1. It is yet to have routes.
func twoPlanes(t *testing.T, plane string) (n *network, h1, h4 *host) {
	t.Helper()
	n = newNetwork(t, 4, "24", "34")
	n.r[4].sections["dataplane"], n.r[4].sections["fast-reroute"] = plane, "[{group: 224.0.0.0/4}]"
	return n, n.host(1), n.host(4)
}

// expectRerouted bounds the loss by far more than the target, which is measured, and far less than any other recovery takes.
func (all streams) expectRerouted(what string) {
	t := all[0].t
	t.Helper()
	outage := all.expectRecovered()
	if measured(t, what, outage); outage > 2*time.Second {
		t.Errorf("%s: %v of packets were lost", what, outage)
	}
}

// again begins new streams of the same flows.
func (all streams) again() {
	for i, s := range all {
		all[i] = s.send()
	}
	all.awaitFlowing()
}

func TestFastRerouteSurvivesASilentFailureTwoHopsUpstream(t *testing.T) {
	eachPlane(t, func(t *testing.T, plane string) {
		n, h1, h4 := twoPlanes(t, plane)
		cuts := []func(bool){n.bridgeTo(3), n.bridgeTo(2)}
		n.routeStatically()
		n.addIPv6()
		r4, h1v6, h4v6 := n.r[4], h1.ipv6(), h4.ipv6()
		r4.add("fast-reroute", `{group: "ff00::/8"}`)
		n.start()
		r4.awaitNeighbors(4)
		all := streams{
			join(h1, ssmGroup, h4).send(), join(h1, sparseGroup, h4).send(), join(h1v6, ssmGroup6, h4v6).send(), join(h1v6, sparseGroup6, h4v6).send(),
		}
		all.awaitFlowing()
		r4.awaitChannels(len(all), status.Protected)
		for _, s := range all {
			s.stop()
		}

		for _, cut := range cuts { // of which the first is the reverse path
			all.again()
			cut(true)
			all.awaitFlowing()
			r4.awaitChannels(len(all), status.Unprotected)
			if x := r4.explainGroup(ssmGroup); len(x.Problems) > 0 || len(x.Drops) > 0 || len(x.Warnings) != 1 || x.Warnings[0].Cause != status.StandbySilent {
				t.Errorf("explain has the problems %v, the drops %v and the warnings %v", x.Problems, x.Drops, x.Warnings)
			}
			cut(false)
			r4.awaitChannels(len(all), status.Protected)
			all.expectRerouted("a silent failure")
		}

		all.again()
		r4.ip("link set dev r3 down")
		all.expectRerouted("a loss of carrier")
		if out := r4.run("", phloem, "show", "fast-reroute", "--socket", r4.path("s")); strings.Count(out, "no-second-path") != len(all)+1 {
			t.Errorf("phloem show says:\n%s", out)
		}
		if alarms := r4.count("dropped", "loop") + r4.count("dropped", "duplicate") + r4.count("sent", "assert"); alarms > 0 {
			t.Errorf("r4 has counted %d loops, duplicates and Asserts", alarms)
		}
	})
}

func TestASlowerPathOfHigherCostRepeatsNothing(t *testing.T) {
	eachPlane(t, func(t *testing.T, plane string) {
		n, h1, h4 := twoPlanes(t, plane)
		cutFast, r4 := n.bridgeTo(2), n.r[4]
		n.relayTo(3, 60*time.Millisecond)
		n.routeStatically()
		r4.sections["routes"] = "[{prefix: 10.0.0.0/8, via: 10.0.24.2, metric: 10}, {prefix: 10.0.0.0/8, via: 10.0.34.3, metric: 20}]"
		n.start()
		r4.awaitNeighbors(2)
		all := streams{join(h1, ssmGroup, h4).establish()}
		r4.awaitChannels(1, status.Protected)
		all.expectWhole()

		all.again()
		cutFast(true)
		all.awaitFlowing()
		cutFast(false)
		r4.awaitChannels(1, status.Protected)
		all.expectRerouted("a silent failure, with a slower standby")

		all.again() // the faster path leads by more than the timeout after this pause, and takes over
		r4.sections["routes"] = "[{prefix: 10.0.0.0/8, via: 10.0.34.3}]"
		r4.reload()
		if all.expectRerouted("the route's moving to the slower path"); r4.awaitChannels(1, status.Unprotected) != "r3" {
			t.Error("r4 has not followed its route")
		}
	})
}

func TestTheProgramOfAFrozenRouterSwitchesByItself(t *testing.T) {
	t.Parallel()
	n, h1, h4 := twoPlanes(t, "ebpf")
	cuts, r4 := map[string]func(bool){"r2": n.bridgeTo(2), "r3": n.bridgeTo(3)}, n.r[4]
	n.routeStatically()
	n.start()
	all := streams{join(h1, ssmGroup, h4).establish()}
	active := r4.awaitChannels(1, status.Protected)
	r4.signal(syscall.SIGSTOP)
	defer r4.signal(syscall.SIGCONT)
	cuts[active](true)
	all.expectRerouted("a silent failure, with a frozen daemon")
}

// The timeout is too long to have a part in this, and the reason of the switch shows that it had none.
func TestFastRerouteLeavesANeighbourThatBFDHasFoundDead(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, 3, "12", "23")
	h1, h3, r3, cut := n.host(1), n.host(3), n.r[3], n.bridgeTo(3)
	n.routeStatically()
	r3.sections["fast-reroute"] = "[{group: 232.0.0.0/8, timeout: 500ms, via: 10.0.23.2}]"
	for _, r := range []*router{n.r[1], r3} {
		r.set("lan13", "bfd: {interval: 50ms, multiplier: 3}")
	}
	n.start()
	for _, r := range n.r[1:] { // or the path that is joined first would become active, and stay so
		r.awaitNeighbors(2)
	}
	all := streams{join(h1, ssmGroup, h3).establish()}
	await(t, "BFD to be up, and r1 to be the active path", func() bool {
		sessions := r3.show(status.BFD).BFD.Sessions
		return len(sessions) == 1 && sessions[0].State == "up" && r3.awaitChannels(1, status.Protected) == "lan13"
	})
	cut(true)
	all.expectRerouted("a neighbour's death, with BFD")
	await(t, "the switch to be logged", func() bool { return strings.Contains(r3.log(), "has lost its link, its neighbour or its route") })
}
