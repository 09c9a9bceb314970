package dataplane

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/mcast/fib"
)

// patience bounds a wait for something that is certain to happen.
const patience = 20 * time.Second

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// eachPlane runs a test for both forwarders, in a namespace of its own.
func eachPlane(t *testing.T, test func(t *testing.T, choice string)) {
	t.Helper()
	if !testenv.Isolate(t) {
		return
	}
	for _, choice := range []string{NameEBPF, nameUserspace} {
		t.Run(choice, func(t *testing.T) { test(t, choice) })
	}
}

// open returns a plane without a lease, for the caller to close.
func open(t testing.TB, choice string, links ...*link) Plane {
	t.Helper()
	plane, err := Open(choice, slog.New(slog.DiscardHandler))
	must(t, err)
	for _, l := range links {
		must(t, plane.SetPort(l.Port))
	}
	return plane
}

// flood makes every link accept and want every group of 239.0.0.0/8.
func flood(links ...*link) fib.Changes {
	all := indexes(links...)
	return fib.Changes{
		Trees:   []fib.TreeChange{{ID: 1, Tree: &fib.Tree{Forwarder: all}}},
		Entries: []fib.EntryChange{{Key: groupKey("239.0.0.0/8"), Entry: &fib.Entry{Tree: 1, Out: all}}},
	}
}

// flooding returns a plane that floods until the test ends.
func flooding(t testing.TB, choice string, links ...*link) Plane {
	t.Helper()
	plane := open(t, choice, links...)
	t.Cleanup(func() { must(t, plane.Close()) })
	must(t, plane.Apply(flood(links...)))
	must(t, plane.Renew(time.Hour))
	return plane
}

// flood6 is the like for ff05::/16.
func flood6(links ...*link) fib.Changes {
	c := flood(links...)
	c.Trees[0].ID, c.Entries[0].Entry.Tree, c.Entries[0].Key = 6, 6, groupKey("ff05::/16")
	return c
}

// floodingBoth is flooding in both families.
func floodingBoth(t testing.TB, choice string, links ...*link) Plane {
	t.Helper()
	plane := flooding(t, choice, links...)
	must(t, plane.SetIPv6(true))
	must(t, plane.Apply(flood6(links...)))
	return plane
}

func groupKey(prefix string) fib.Key { return fib.Key{Group: netip.MustParsePrefix(prefix)} }

func indexes(links ...*link) []int {
	var list []int
	for _, l := range links {
		list = append(list, l.Index)
	}
	slices.Sort(list)
	return list
}

// counts holds the counters that are not zero: "received", "sent", and the
// others by their detail.
type counts map[string]uint64

func readCounts(t testing.TB, plane Plane) counts {
	t.Helper()
	list, err := plane.Counters()
	must(t, err)
	got := counts{}
	for _, c := range list {
		switch {
		case c.Packets == 0:
		case c.Detail == "multicast":
			got[c.Event] = c.Packets
		default:
			got[c.Detail] = c.Packets
		}
	}
	return got
}

func eventually(condition func() bool) bool {
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(200 * time.Microsecond) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}

func awaitCounts(t testing.TB, plane Plane, want counts) {
	t.Helper()
	if !eventually(func() bool { return maps.Equal(readCounts(t, plane), want) }) {
		t.Fatalf("counters are\n%v, want\n%v", readCounts(t, plane), want)
	}
}

// A link is a port and the far end of its wire.
type link struct {
	Port
	// peer is the other end of a veth, and tun the other end of a tun.
	peer int
	tun  *os.File
}

func (l *link) device() netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: l.Index, Name: l.Name}}
}

var linksMade int

func linkAttrs(mtu int) netlink.LinkAttrs {
	linksMade++
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.MTU = fmt.Sprint("port", linksMade), mtu
	return attrs
}

// newVeth makes a link that lasts as long as the test's namespace.
func newVeth(t testing.TB, mtu int) *link {
	t.Helper()
	attrs := linkAttrs(mtu)
	attrs.HardwareAddr = net.HardwareAddr{2, 0, 0, 0, byte(linksMade >> 8), byte(linksMade)}
	veth := netlink.NewVeth(attrs)
	veth.PeerName = attrs.Name + "-peer"
	must(t, netlink.LinkAdd(veth))
	peer, err := netlink.LinkByName(veth.PeerName)
	must(t, err)
	l := &link{Port: Port{Index: veth.Index, Name: attrs.Name, MAC: attrs.HardwareAddr, MTU: mtu}, peer: peer.Attrs().Index}
	bringUp(t, l.Index, l.peer)
	return l
}

// needTun loads the module where no udev has made the device in advance.
func needTun(t testing.TB) {
	t.Helper()
	if _, err := os.Stat("/dev/net/tun"); err == nil {
		return
	}
	modprobe, err := os.ReadFile("/proc/sys/kernel/modprobe")
	if err == nil {
		err = exec.CommandContext(t.Context(), strings.TrimSpace(string(modprobe)), "tun").Run()
	}
	if _, missing := os.Stat("/dev/net/tun"); missing != nil {
		testenv.Missing(t, "needs tun devices: %v", errors.Join(missing, err))
	}
}

// newTun makes a link on which each packet follows four bytes that give its type.
func newTun(t testing.TB, mtu int) *link {
	t.Helper()
	needTun(t)
	tun := &netlink.Tuntap{LinkAttrs: linkAttrs(mtu), Mode: netlink.TUNTAP_MODE_TUN, Flags: netlink.TUNTAP_ONE_QUEUE, Queues: 1}
	must(t, netlink.LinkAdd(tun))
	t.Cleanup(func() { must(t, tun.Fds[0].Close()) })
	must(t, netlink.LinkSetMTU(tun, mtu))
	must(t, netlink.LinkSetTxQLen(tun, 10000))
	bringUp(t, tun.Index)
	return &link{Port: Port{Index: tun.Index, Name: tun.Name, MTU: mtu}, tun: tun.Fds[0]}
}

// bringUp also waits for the kernel to notice the carrier, before which a link
// discards what is sent.
func bringUp(t testing.TB, indexes ...int) {
	t.Helper()
	for _, index := range indexes {
		must(t, netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: index}}))
	}
	for _, index := range indexes {
		awaitCarrier(t, index)
	}
}

func awaitCarrier(t testing.TB, index int) {
	t.Helper()
	running := func() bool {
		l, err := netlink.LinkByIndex(index)
		must(t, err)
		return l.Attrs().RawFlags&unix.IFF_RUNNING != 0
	}
	if !eventually(running) {
		t.Fatalf("link %d has no carrier", index)
	}
}

// disableOffload makes the kernel finish checksums and split bundles before it
// sends on the port, as a network card would.
func (l *link) disableOffload(t testing.TB) {
	t.Helper()
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	must(t, err)
	defer func() { must(t, unix.Close(fd)) }()
	request := struct {
		name [unix.IFNAMSIZ]byte
		data *[2]uint32
		_    [16]byte
	}{data: &[2]uint32{unix.ETHTOOL_STXCSUM, 0}}
	copy(request.name[:], l.Name)
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
		t.Fatal(errno)
	}
}

// describesBundles reports whether packet sockets can tell of UDP bundles.
func describesBundles(t testing.TB) bool {
	t.Helper()
	var name unix.Utsname
	must(t, unix.Uname(&name))
	var major, minor int
	_, err := fmt.Sscanf(unix.ByteSliceToString(name.Release[:]), "%d.%d", &major, &minor)
	must(t, err)
	return major > 6 || major == 6 && minor >= 2
}

func nextUpcall(t testing.TB, plane Plane) fib.Upcall {
	t.Helper()
	select {
	case u := <-plane.Upcalls():
		return u
	case <-time.After(patience):
		t.Fatalf("no upcall came; the counters are %v", readCounts(t, plane))
		return fib.Upcall{}
	}
}

func setLastID(plane Plane, id uint16) {
	r := relayOf(plane)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.lastID = id
}
