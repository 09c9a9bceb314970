package dataplane

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/mmsg"
	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/dataplane/kernel"
)

// A fastStream sends bursts into a port, and checks every copy.
type fastStream struct {
	*wires
	plane Plane
	in    *link
	spec  spec
	// copies gives those of one packet.
	copies func(spec) traffic
	// stack gets what goes on from the program to the IP stack.
	stack int
	sent  uint64
}

const burstSize = 64

func newFastStream(t *testing.T, group string, in *link, out ...*link) *fastStream {
	t.Helper()
	links := append([]*link{in}, out...)
	f := &fastStream{wires: newWires(t, links...), plane: floodingBoth(t, NameEBPF, links...), in: in, spec: plain(group, 0), stack: packetSocket(t, 0)}
	f.copies = func(s spec) traffic { return flooded(s, out...) }
	must(t, unix.Bind(f.stack, &unix.SockaddrLinklayer{Ifindex: in.Index, Protocol: mmsg.Protocol(frameType(f.spec.group.Is6()))}))
	return f
}

// next has a serial number as its payload.
func (f *fastStream) next() spec {
	f.sent++
	f.spec.payload = binary.BigEndian.AppendUint64(nil, f.sent)
	return f.spec
}

// burst returns how many originals were handed on.
func (f *fastStream) burst() (handedOn int) {
	f.t.Helper()
	want := traffic{}
	for range burstSize {
		s := f.next()
		f.send(f.in, s)
		for index, frames := range f.copies(s) {
			want[index] = append(want[index], frames...)
		}
	}
	f.expect(want)
	return burstSize - f.drainStack()
}

func (f *fastStream) drainStack() (count int) {
	for frame := make([]byte, 6); ; {
		if _, _, err := unix.Recvfrom(f.stack, frame, unix.MSG_DONTWAIT); err != nil {
			return count
		} else if bytes.Equal(frame, f.spec.groupMAC()) {
			count++
		}
	}
}

func (f *fastStream) awaitHandingOn() {
	f.t.Helper()
	if !eventually(func() bool { return f.burst() > burstSize/2 }) {
		f.t.Fatal("no original is handed on")
	}
}

// awaitCloning wants none to be handed on for longer than a report can stop that.
func (f *fastStream) awaitCloning() {
	f.t.Helper()
	last := time.Now()
	if !eventually(func() bool {
		if f.burst() > 0 {
			last = time.Now()
		}
		return time.Since(last) > sharingInterval*3/2
	}) {
		f.t.Fatal("originals are still handed on")
	}
}

func TestAnOriginalThatIsHandedOnIsLikeAnyCopy(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	us, next := netip.MustParseAddr("10.0.0.254"), netip.MustParseAddr("10.0.1.254")
	for _, c := range []struct {
		name, group           string
		outputs               int
		arrivesNamed, isNamed bool
	}{
		{"one output", "239.1.1.1", 1, false, false}, {"three outputs in IPv6", "ff05::1:1", 3, false, false},
		{"option inserted", "239.1.1.1", 1, false, true}, {"option removed", "239.1.1.1", 1, true, false},
		{"option rewritten in one copy and removed from another", "239.1.1.1", 2, true, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			in, out := newVeth(t, 1500), []*link{}
			for range c.outputs {
				out = append(out, newVeth(t, 1500))
			}
			f := newFastStream(t, c.group, in, out...)
			if c.arrivesNamed || c.isNamed {
				tree := fib.Tree{UMP: true, Upstream: out[0].Index, Forwarder: indexes(slices.Concat(out[1:], []*link{in})...)}
				if c.isNamed {
					tree.NextHop = next
				}
				must(t, f.plane.Apply(fib.Changes{Trees: []fib.TreeChange{{ID: 1, Tree: &tree}}}))
				f.copies = func(s spec) traffic {
					all := flooded(s.with(), out...)
					if c.isNamed {
						all[out[0].Index] = s.with(ump(next)).copies(out[0].Port)
					}
					return all
				}
			}
			if c.arrivesNamed {
				f.spec = f.spec.with(ump(us))
			}
			f.awaitHandingOn()
			awaitCounts(t, f.plane, counts{"received": f.sent, "sent": f.sent * uint64(c.outputs)})
			want := volumes{}
			want.arrive(in.Index, f.sent, len(f.spec.packet()))
			for _, l := range out {
				want.leave(l.Port, f.sent, f.copies(f.spec)[l.Index]...)
			}
			awaitVolumes(t, f.plane, want)
			if usage, err := f.plane.Usage(groupKey(map[bool]string{false: "239.0.0.0/8", true: "ff05::/16"}[f.spec.group.Is6()])); err != nil || usage.Packets != f.sent {
				t.Errorf("the entry has %+v of %d packets: %v", usage, f.sent, err)
			}
		})
	}
}

func TestASocketThatJoinsUnderAFastStreamGetsAllFromItsFirstPacket(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	for group, address := range map[string]string{"239.1.1.1": "10.0.0.2", "ff05::1:1": "2001:db8::2"} {
		t.Run(group, func(t *testing.T) {
			in := newVeth(t, 1500)
			f := newFastStream(t, group, in, newVeth(t, 1500))
			f.spec.id, f.links = 5000, f.links[1:] // which is the port in IPv6; the router's reports are not looked at
			f.awaitHandingOn()
			conn := member(t, in.Name, address)
			if isIPv6(conn) { // whose usual group has the MAC of ff02::1, and so is never handed on
				must(t, ipv6.NewPacketConn(conn).JoinGroup(&net.Interface{Index: in.Index}, &net.UDPAddr{IP: f.spec.group.AsSlice()}))
			}
			// The stream is not yet back to cloning, so the first burst may have gaps.
			if !eventually(func() bool { return f.burst()+f.burst() == 0 }) {
				t.Fatal("originals are still handed on")
			}
			first, payload := f.sent+1, make([]byte, 8)
			must(t, conn.SetReadDeadline(time.Now().Add(2*patience)))
			for began, want := time.Now(), first; time.Since(began) < 2*sharingInterval; {
				for f.burst(); want <= f.sent; {
					_, err := conn.Read(payload)
					must(t, err)
					if got := binary.BigEndian.Uint64(payload); got >= first && got != want {
						t.Fatalf("the socket got packet %d, want %d", got, want)
					} else if got == want {
						want++
					}
				}
			}
		})
	}
}

func TestOriginalsStayWhileOthersMayWantThem(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	in, out := newVeth(t, 1500), newVeth(t, 1500)
	f := newFastStream(t, "239.1.1.1", in, out)
	f.links = f.links[1:]
	shaper := &netlink.Tbf{QdiscAttrs: netlink.QdiscAttrs{LinkIndex: out.Index, Parent: netlink.HANDLE_ROOT}, Rate: 1 << 30, Buffer: 1 << 20, Limit: 1 << 20}
	for what, add := range map[string]func() (undo func() error){
		"a macvlan in another namespace": func() func() error {
			there := newNamespace(t)
			attrs := linkAttrs(1500)
			attrs.ParentIndex, attrs.Namespace = in.Index, netlink.NsFd(there)
			must(t, netlink.LinkAdd(&netlink.Macvlan{LinkAttrs: attrs}))
			links, err := netlink.NewHandleAt(there, unix.NETLINK_ROUTE)
			must(t, err)
			t.Cleanup(links.Close)
			macvlan, err := links.LinkByName(attrs.Name)
			must(t, errors.Join(err, links.LinkSetUp(macvlan)))
			return func() error { return links.LinkDel(macvlan) }
		},
		"a packet socket's membership": func() func() error {
			request := &unix.PacketMreq{Ifindex: int32(in.Index), Type: unix.PACKET_MR_MULTICAST, Alen: 6}
			copy(request.Address[:], f.spec.groupMAC())
			must(t, unix.SetsockoptPacketMreq(f.stack, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, request))
			return func() error {
				return unix.SetsockoptPacketMreq(f.stack, unix.SOL_PACKET, unix.PACKET_DROP_MEMBERSHIP, request)
			}
		},
		"a bridge": func() func() error {
			port := in.Port
			port.Enslaved = true
			must(t, f.plane.SetPort(port))
			return func() error { return f.plane.SetPort(in.Port) }
		},
		"a shaper on the output": func() func() error {
			must(t, netlink.QdiscAdd(shaper))
			return func() error { return netlink.QdiscDel(shaper) }
		},
	} {
		t.Log(what)
		f.awaitHandingOn()
		undo := add()
		f.awaitCloning()
		must(t, undo())
	}
	f.awaitHandingOn()
	addFilter(t, in, 40000, "later", netlink.TC_ACT_UNSPEC)
	f.awaitCloning()
}

func TestAReportStopsTheHandingOnAtOnce(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	in := newVeth(t, 1500)
	f := newFastStream(t, "239.1.1.1", in, newVeth(t, 1500))
	f.links = f.links[1:]
	igmp, mld := plain("224.0.0.22", 0), plain("ff02::16", 0).with(extension(unix.IPPROTO_HOPOPTS, 0))
	igmp.protocol = unix.IPPROTO_IGMP
	for _, report := range []spec{igmp, mld} {
		stops := func() bool {
			f.awaitHandingOn()
			must(t, f.transmit(in.Index, report.frameType(), report.frame(in), offload{}))
			return f.burst() == 0
		}
		// The daemon may happen to look between the report and the burst.
		if !slices.ContainsFunc([]func() bool{stops, stops, stops}, func(try func() bool) bool { return try() }) {
			t.Errorf("originals are handed on after a report to %s", report.group)
		}
	}
}

func TestRefusalsOfAFastStreamAreCounted(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	in, out := newVeth(t, 1500), newVeth(t, 1500)
	f, peer := newFastStream(t, "239.1.1.1", in, out), &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: out.peer}}
	must(t, netlink.LinkSetMTU(peer, 600))
	f.awaitHandingOn()
	// A packet that is larger than any before is cloned.
	f.send(in, sized(1000))
	awaitCounts(t, f.plane, counts{"received": f.sent + 1, "sent": f.sent, "send-failed": 1})

	in, out = newVeth(t, 1500), newVeth(t, 1500)
	f, peer.Index = newFastStream(t, "239.1.1.1", in, out), out.peer
	var cpus unix.CPUSet
	must(t, unix.SchedGetaffinity(0, &cpus))
	f.awaitHandingOn()
	must(t, netlink.LinkSetDown(peer))
	const refused = 1000
	for range refused {
		f.send(in, f.next())
	}
	if got := readCounts(t, f.plane)["send-failed"]; got > refused || got < uint64(refused-31*cpus.Count()) {
		t.Errorf("%d of %d refusals are counted", got, refused)
	}
}

func TestTheListenersOfEachLinkAreRead(t *testing.T) {
	got := parseListeners(`2    eth0            1     0     01005e000001
2    eth0            2     0     333300000001
3    eth1            2     0     01005e000001
4    ib0             1     0     00ffffffff12401bffff00000000000000000001
5    eth2            1     0     01005e010101
`)
	want := map[int]kernel.Sharing{
		2: {Unshared: true, Groups: [][6]byte{allHosts, {0x33, 0x33, 5: 1}}}, 3: {Groups: [][6]byte{allHosts}}, 5: {Groups: [][6]byte{{1, 0, 0x5e, 1, 1, 1}}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
