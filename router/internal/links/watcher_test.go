package links

import (
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/testenv"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func start(t *testing.T) *Watcher {
	t.Helper()
	w, err := Watch(slog.New(slog.DiscardHandler), false)
	must(t, err)
	t.Cleanup(func() { must(t, w.Close()) })
	return w
}

func named(t *testing.T, name string) netlink.Link {
	t.Helper()
	link, err := netlink.LinkByName(name)
	must(t, err)
	return link
}

// veth makes a pair of links that are down, and returns both.
func veth(t *testing.T, name, peer string) (netlink.Link, netlink.Link) {
	t.Helper()
	attributes := netlink.NewLinkAttrs()
	attributes.Name = name
	must(t, netlink.LinkAdd(&netlink.Veth{LinkAttrs: attributes, PeerName: peer}))
	return named(t, name), named(t, peer)
}

func enable(t *testing.T, links ...netlink.Link) {
	t.Helper()
	for _, link := range links {
		must(t, Enable(link.Attrs().Index))
	}
}

// await waits for a snapshot to satisfy a condition. It looks again only when
// told of a change, so a change that is not announced fails the test.
func await(t *testing.T, w *Watcher, what string, ok func([]Link) bool) {
	t.Helper()
	for !ok(w.Links()) {
		select {
		case <-w.Changed():
		case <-time.After(time.Minute):
			t.Fatalf("never saw %s; the links are %+v", what, w.Links())
		}
	}
}

func find(links []Link, name string) (Link, bool) {
	i := slices.IndexFunc(links, func(l Link) bool { return l.Name == name })
	if i < 0 {
		return Link{}, false
	}
	return links[i], true
}

func awaitLink(t *testing.T, w *Watcher, name string, ok func(Link) bool) (link Link) {
	t.Helper()
	await(t, w, name+" as wanted", func(links []Link) (found bool) {
		link, found = find(links, name)
		return found && ok(link)
	})
	return link
}

func awaitGone(t *testing.T, w *Watcher, name string) {
	t.Helper()
	await(t, w, name+" go", func(links []Link) bool {
		_, found := find(links, name)
		return !found
	})
}

func isUp(l Link) bool { return l.Up }

func hasAddresses(want string) func(Link) bool {
	return func(l Link) bool { return fmt.Sprint(l.Addresses, l.Peers) == want }
}

func add(t *testing.T, link netlink.Link, address string) bool {
	t.Helper()
	added, err := AddAddress(link.Attrs().Index, netip.MustParsePrefix(address))
	must(t, err)
	return added
}

// otherNamespace makes a namespace that no thread is in.
func otherNamespace(t *testing.T) (netns.NsHandle, *netlink.Handle) {
	t.Helper()
	var ns netns.NsHandle
	done := make(chan error)
	go func() {
		runtime.LockOSThread()
		original, err := netns.Get()
		if err == nil {
			defer original.Close() //nolint:errcheck // Only a handle.
			if ns, err = netns.New(); err == nil {
				err = netns.Set(original)
			}
		}
		if err == nil {
			runtime.UnlockOSThread()
		}
		done <- err
	}()
	must(t, <-done)
	handle, err := netlink.NewHandleAt(ns, unix.NETLINK_ROUTE)
	must(t, err)
	t.Cleanup(func() {
		handle.Close()
		must(t, ns.Close())
	})
	return ns, handle
}

func TestTheFirstSnapshotIsComplete(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	a, _ := veth(t, "a", "b")
	must(t, netlink.LinkSetMTU(a, 9500))
	enable(t, named(t, "lo"), a)
	add(t, a, "10.0.0.1/24")
	add(t, named(t, "lo"), "10.255.0.1/32")

	links := start(t).Links()
	for _, want := range []Link{
		{Index: 1, Name: "lo", MTU: 65536, Enabled: true, Up: true, Loopback: true, Addresses: []netip.Prefix{netip.MustParsePrefix("10.255.0.1/32")}},
		{Index: a.Attrs().Index, Name: "a", MAC: a.Attrs().HardwareAddr, MTU: 9500, Enabled: true, Addresses: []netip.Prefix{netip.MustParsePrefix("10.0.0.1/24")}},
	} {
		want.Ours = want.Addresses
		if got, _ := find(links, want.Name); !got.equal(want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
	if !slices.IsSortedFunc(links, func(a, b Link) int { return a.Index - b.Index }) {
		t.Errorf("not in order: %+v", links)
	}
}

func TestALinkAppearsIsRenamedFlapsAndVanishes(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	w := start(t)
	a, b := veth(t, "temporary", "b")
	awaitLink(t, w, "temporary", func(l Link) bool { return !l.Enabled })
	must(t, netlink.LinkSetName(a, "eth1"))
	enable(t, a, b)
	if l := awaitLink(t, w, "eth1", isUp); l.Index != a.Attrs().Index || l.Flaps != 0 {
		t.Errorf("after coming up: %+v", l)
	}
	awaitGone(t, w, "temporary")

	must(t, netlink.LinkSetDown(b))
	awaitLink(t, w, "eth1", func(l Link) bool { return l.Enabled && !l.Up && l.Flaps == 1 })
	enable(t, b)
	awaitLink(t, w, "eth1", isUp)
	// The kernel may report nothing of the time between these two.
	must(t, netlink.LinkSetDown(b))
	enable(t, b)
	awaitLink(t, w, "eth1", func(l Link) bool { return l.Up && l.Flaps == 2 })

	must(t, netlink.LinkDel(b))
	awaitGone(t, w, "eth1")
}

func TestALinkThatVisitsAnotherNamespaceHasFlapped(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	a, b := veth(t, "a", "b")
	enable(t, a, b)
	add(t, a, "10.0.0.1/24")
	w := start(t)
	awaitLink(t, w, "a", isUp)

	ns, there := otherNamespace(t)
	must(t, netlink.LinkSetNsFd(a, int(ns)))
	awaitGone(t, w, "a")
	must(t, there.LinkSetNsPid(a, os.Getpid()))
	enable(t, a)
	awaitLink(t, w, "a", func(l Link) bool { return l.Up && l.Flaps > 0 && len(l.Addresses) == 0 })
}

func TestLeavingABridgeIsNotVanishing(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	a, b := veth(t, "a", "b")
	must(t, netlink.LinkAdd(&netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: "br0"}}))
	enable(t, a, b)
	w := start(t)
	awaitLink(t, w, "a", isUp)

	must(t, netlink.LinkSetMaster(a, named(t, "br0")))
	must(t, netlink.LinkSetNoMaster(a))
	must(t, netlink.LinkSetMTU(a, 1400))
	if l := awaitLink(t, w, "a", func(l Link) bool { return l.MTU == 1400 }); !l.Up || l.Flaps != 0 {
		t.Errorf("got %+v", l)
	}
}

func TestAddresses(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	w := start(t)
	a, _ := veth(t, "a", "b")
	index := a.Attrs().Index
	if !add(t, a, "10.0.0.9/24") || !add(t, a, "10.0.0.2/24") || !add(t, a, "10.1.0.1/24") || add(t, a, "10.0.0.9/24") {
		t.Error("AddAddress is wrong about what was there")
	}
	// The kernel puts a second address in a network after the other networks.
	awaitLink(t, w, "a", hasAddresses("[10.0.0.9/24 10.1.0.1/24 10.0.0.2/24] []"))

	for _, address := range []string{"10.0.0.2/24", "10.0.0.9/24", "10.0.0.9/24", "10.1.0.1/16"} {
		must(t, RemoveAddress(index, netip.MustParsePrefix(address)))
	}
	must(t, netlink.AddrAdd(a, &netlink.Addr{
		IPNet: &net.IPNet{IP: net.IP{10, 2, 0, 1}, Mask: net.CIDRMask(32, 32)},
		Peer:  &net.IPNet{IP: net.IP{10, 3, 0, 0}, Mask: net.CIDRMask(30, 32)},
	}))
	awaitLink(t, w, "a", hasAddresses("[10.1.0.1/24 10.2.0.1/32] [10.3.0.0/30]"))

	must(t, netlink.LinkDel(a))
	must(t, RemoveAddress(index, netip.MustParsePrefix("10.1.0.1/24")))
	if _, err := AddAddress(index, netip.MustParsePrefix("10.1.0.1/24")); err == nil || Enable(index) == nil {
		t.Error("prepared a link that is gone")
	}
}

func TestAFrameSentAsSoonAsALinkIsUpGoesOut(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	w := start(t)
	// The kernel is slowest with a pair whose ends have the same index, as the
	// first links of two namespaces do.
	ns, there := otherNamespace(t)
	must(t, netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "a"}, PeerName: "b", PeerNamespace: netlink.NsFd(ns)}))
	a := named(t, "a")
	b, err := there.LinkByName("b")
	must(t, err)

	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW, 0)
	must(t, err)
	defer unix.Close(fd) //nolint:errcheck // A test's socket.
	enable(t, a)
	for range 3 {
		must(t, there.LinkSetUp(b))
		awaitLink(t, w, "a", isUp)
		// A queue that is not yet active refuses the frame with ENOBUFS.
		must(t, unix.Sendto(fd, make([]byte, 60), 0, &unix.SockaddrLinklayer{Ifindex: a.Attrs().Index}))
		must(t, there.LinkSetDown(b))
		awaitLink(t, w, "a", func(l Link) bool { return !l.Up })
	}
}

// overflowCounter is a log that counts the watcher's recoveries.
type overflowCounter struct{ atomic.Int32 }

func (c *overflowCounter) Write(line []byte) (int, error) {
	if strings.Contains(string(line), unix.ENOBUFS.Error()) {
		c.Add(1)
	}
	return len(line), nil
}

func TestThreeHundredLinksAtOnce(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	var overflows overflowCounter
	cramped, err := watch(slog.New(slog.NewTextHandler(&overflows, &slog.HandlerOptions{Level: slog.LevelDebug})), 1, false)
	must(t, err)
	t.Cleanup(func() { must(t, cramped.Close()) })
	watchers := []*Watcher{start(t), cramped}
	doomed, _ := veth(t, "doomed", "doomed-peer")
	awaitLink(t, cramped, "doomed", func(Link) bool { return true })

	// Holding the lock stalls the cramped watcher, so that its socket overflows.
	cramped.mu.Lock()
	release := sync.OnceFunc(cramped.mu.Unlock)
	defer release()
	const pairs = 150
	for i := range pairs {
		if i == pairs/2 {
			must(t, netlink.LinkDel(doomed))
			release()
			watchers = append(watchers, start(t))
		}
		a, b := veth(t, fmt.Sprint("v", 2*i), fmt.Sprint("v", 2*i+1))
		enable(t, a, b)
		add(t, a, fmt.Sprintf("10.0.%d.1/24", i))
		add(t, b, fmt.Sprintf("10.1.%d.1/24", i))
	}
	for _, w := range watchers {
		await(t, w, "every link up with its address", func(links []Link) bool {
			ready := 0
			for _, l := range links {
				if l.Up && len(l.Addresses) == 1 && l.Flaps == 0 {
					ready++
				}
			}
			_, stale := find(links, "doomed")
			return ready == 2*pairs && !stale
		})
	}
	if overflows.Load() == 0 {
		t.Error("the cramped watcher never overflowed")
	}
}

func TestAnAddressThatCameAndWentUnseenIsStillSignalled(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	link, _ := veth(t, "eth1", "peer")
	w := &Watcher{bufferSize: eventBuffer, table: newTable(), changed: make(chan struct{}, 1)}
	events, err := w.synchronize(t.Context())
	must(t, err)
	w.links = w.table.snapshot()

	add(t, link, "10.0.0.1/24")
	must(t, RemoveAddress(link.Attrs().Index, netip.MustParsePrefix("10.0.0.1/24")))
	go func() { _ = w.follow(events) }() // until the test's context ends
	select {
	case <-w.Changed():
	case <-time.After(30 * time.Second):
		t.Error("no signal")
	}
}

func TestRemovingAnAddressKeepsTheOthersOfItsNetwork(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	lo := named(t, "lo")
	first, later, foreign := netip.MustParsePrefix("10.0.0.1/24"), netip.MustParsePrefix("10.0.0.2/24"), netip.MustParsePrefix("10.0.0.3/24")
	add(t, lo, first.String())
	add(t, lo, later.String())
	must(t, netlink.AddrAdd(lo, &netlink.Addr{IPNet: &net.IPNet{IP: foreign.Addr().AsSlice(), Mask: net.CIDRMask(24, 32)}}))
	must(t, RemoveAddress(1, first))
	got, _ := find(start(t).Links(), "lo")
	if !slices.Equal(got.Addresses, []netip.Prefix{later, foreign}) || !slices.Equal(got.Ours, []netip.Prefix{later}) {
		t.Errorf("has %v, of which %v are ours", got.Addresses, got.Ours)
	}
}
