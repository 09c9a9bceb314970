// Package namespace makes, enters and searches the network namespaces of a
// lab's nodes. It names them as containerlab does, so that the code above it
// need not know which of the two built a lab.
package namespace

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

const directory = "/run/netns"

// A Namespace is the path that keeps one node's network namespace alive.
type Namespace string

// Of returns a node's namespace. The caller has checked both names.
func Of(lab, node string) Namespace { return Named("clab-" + lab + "-" + node) }

// Named returns the namespace of the container that containerlab has given this name.
func Named(name string) Namespace { return Namespace(filepath.Join(directory, name)) }

// OfProcess returns the namespace that a process is in.
func OfProcess(pid int) Namespace { return Namespace(fmt.Sprintf("/proc/%d/ns/net", pid)) }

// Machine is the namespace in which this process runs.
const Machine Namespace = "/proc/self/ns/net"

// Exists reports whether the namespace is there.
func (n Namespace) Exists() bool {
	_, err := os.Stat(string(n))
	return err == nil
}

// Nodes lists the nodes of a lab that have a namespace, and those of any lab whose
// name is this one's and a dash and more.
func Nodes(lab string) []string {
	entries, _ := os.ReadDir(directory) // without the directory there are none
	var nodes []string
	for _, entry := range entries {
		if node, ok := strings.CutPrefix(entry.Name(), "clab-"+lab+"-"); ok {
			nodes = append(nodes, node)
		}
	}
	return nodes
}

// Create makes the namespace. It fails with fs.ErrExist if the name is taken.
func (n Namespace) Create() error {
	if err := prepareDirectory(); err != nil {
		return fmt.Errorf("preparing %s: %w", directory, err)
	}
	file, err := os.OpenFile(string(n), os.O_CREATE|os.O_EXCL, 0o444)
	if err != nil {
		return err
	}
	_ = file.Close()
	err = onSpareThread(func() error {
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return err
		}
		return unix.Mount("/proc/thread-self/ns/net", string(n), "", unix.MS_BIND, "")
	})
	if err != nil {
		_ = os.Remove(string(n))
		return fmt.Errorf("making the network namespace %s: %w", n, err)
	}
	return nil
}

// prepareDirectory makes the directory a shared mount point, as "ip netns add"
// does. Otherwise that command would later mount it over our namespaces, which
// could then not be removed.
func prepareDirectory() error {
	if err := os.MkdirAll(directory, 0o755); err != nil {
		return err
	}
	share := func() error { return unix.Mount("", directory, "", unix.MS_SHARED|unix.MS_REC, "") }
	if err := share(); !errors.Is(err, unix.EINVAL) {
		return err
	}
	if err := unix.Mount(directory, directory, "", unix.MS_BIND|unix.MS_REC, ""); err != nil {
		return err
	}
	return share()
}

// Remove gives up the name. The kernel frees the namespace, with its links and
// their eBPF programs, once no process is left in it.
func (n Namespace) Remove() error {
	// Whatever keeps this from unmounting also makes the removal fail.
	_ = unix.Unmount(string(n), unix.MNT_DETACH|unix.UMOUNT_NOFOLLOW)
	if err := os.Remove(string(n)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// Do calls f on a thread that is in the namespace. Sockets that f opens and
// processes that it starts stay there; goroutines that it starts do not. The
// thread ends with f, so f may change it further.
func (n Namespace) Do(f func() error) error {
	handle, err := netns.GetFromPath(string(n))
	if err != nil {
		return fmt.Errorf("opening %s: %w", n, err)
	}
	defer func() { _ = handle.Close() }()
	return onSpareThread(func() error {
		if err := netns.Set(handle); err != nil {
			return fmt.Errorf("entering %s: %w", n, err)
		}
		return f()
	})
}

// Netlink calls f with a connection to the namespace's links and routes.
func (n Namespace) Netlink(f func(*netlink.Handle) error) error {
	return n.Do(func() error {
		handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
		if err != nil {
			return err
		}
		defer handle.Close()
		return f(handle)
	})
}

// onSpareThread calls f on a thread that nothing else will ever use.
func onSpareThread(f func() error) error {
	result := make(chan error)
	go func() {
		runtime.LockOSThread()
		if unix.Gettid() != unix.Getpid() {
			result <- f()
			return
		}
		// The main thread cannot end, and /proc shows its namespaces as those
		// of the process. Holding it here makes the next try get another.
		defer runtime.UnlockOSThread()
		result <- onSpareThread(f)
	}()
	return <-result
}

// A Device is an interface, with its addresses. The link-local one of a bridge's port is of no use, and left out.
type Device struct {
	Name      string
	MAC       net.HardwareAddr
	Addresses []netip.Prefix
}

// Devices asks the kernel for the namespace's interfaces.
func (n Namespace) Devices() ([]Device, error) {
	var links []netlink.Link
	var addresses []netlink.Addr
	err := n.Netlink(func(h *netlink.Handle) (err error) {
		for err = netlink.ErrDumpInterrupted; errors.Is(err, netlink.ErrDumpInterrupted); {
			if links, err = h.LinkList(); err == nil {
				addresses, err = h.AddrList(nil, netlink.FAMILY_ALL)
			}
		}
		return err
	})
	devices := make([]Device, len(links))
	for i, l := range links {
		devices[i] = Device{Name: l.Attrs().Name, MAC: l.Attrs().HardwareAddr}
		isPort := slices.ContainsFunc(links, func(master netlink.Link) bool {
			return master.Attrs().Index == l.Attrs().MasterIndex && master.Type() == "bridge"
		})
		for _, a := range addresses {
			if prefix, bad := netip.ParsePrefix(a.IPNet.String()); bad == nil && a.LinkIndex == l.Attrs().Index && (!isPort || !a.IP.IsLinkLocalUnicast()) {
				devices[i].Addresses = append(devices[i].Addresses, prefix)
			}
		}
	}
	return devices, err
}

// Addresses gives the interface that has each address.
func (n Namespace) Addresses() (map[netip.Addr]string, error) {
	devices, err := n.Devices()
	names := map[netip.Addr]string{}
	for _, d := range devices {
		for _, p := range d.Addresses {
			names[p.Addr()] = d.Name
		}
	}
	return names, err
}
