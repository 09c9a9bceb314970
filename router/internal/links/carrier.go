package links

import (
	"context"
	"os"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/sockopt"
)

// The kernel acts on most changes of carrier, and reports them, only once a
// second. Veths are exempt unless both ends have the same index, which the first
// links of two namespaces do. Nothing in this file is needed for a right answer;
// it makes the answer prompt.

// poll asks about one link, which makes recent kernels deal with its carrier
// now. The outcome arrives as an event.
func poll(index int) {
	_, _ = netlink.LinkByIndex(index)
}

// pollSettling polls those of the reported links that are still settling.
func (w *Watcher) pollSettling(reports []report) {
	for _, r := range reports {
		if r.settling && w.table.links[r.Index].settling {
			poll(r.Index)
		}
	}
}

// subscribeToPeers also hears the namespaces that our veths lead to. It needs
// CAP_NET_BROADCAST.
func subscribeToPeers(ctx context.Context) (*subscription, error) {
	s, err := subscribe(ctx, eventBuffer, false)
	if err != nil {
		return nil, err
	}
	err = sockopt.Control(s.raw, func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_LISTEN_ALL_NSID, 1) })
	if err != nil {
		s.close()
		return nil, os.NewSyscallError("setsockopt", err)
	}
	return s, nil
}

// pollTwins polls a veth whenever its other end changes, until the
// subscription closes. A link that only shares the index is none the worse.
func pollTwins(peers *subscription) {
	defer peers.close()
	for {
		b, err := peers.read(true)
		if err != nil && !overtaken(err) {
			return
		}
		for _, r := range b.links {
			if r.twin {
				poll(r.Index)
			}
		}
	}
}
