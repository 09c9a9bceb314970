package check

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"

	"github.com/mdlayher/packet"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// tapBuffer is a limit, not an allocation.
const tapBuffer = 8 << 20

// A tap hears what passes one interface, in both directions.
type tap struct {
	conn *packet.Conn
	raw  syscall.RawConn

	mu      sync.Mutex
	hearing hearing
	err     error
	buffer  [1 << 16]byte
}

type taps map[topology.Endpoint]*tap

// openTaps listens on the links that the conditions name. The caller closes the
// result even after an error.
func (c *Checker) openTaps(conditions []expect.Condition) (taps, error) {
	all := taps{}
	for _, condition := range conditions {
		heard, ok := condition.(expect.Heard)
		if !ok || all[heard.Tap()] != nil {
			continue
		}
		link := heard.Tap()
		t, err := c.openTap(link)
		if err != nil {
			return all, fmt.Errorf("listening on %s: %w", link, err)
		}
		all[link] = t
	}
	return all, nil
}

func (all taps) close() {
	for _, t := range all {
		_ = t.conn.Close()
	}
}

func (c *Checker) openTap(link topology.Endpoint) (*tap, error) {
	owners, err := c.owners(link)
	if err != nil {
		return nil, err
	}
	t := &tap{hearing: hearing{owners: owners}}
	err = c.namespace(link.Node).Do(func() error {
		device, err := net.InterfaceByName(link.Interface)
		if err != nil {
			return err
		}
		// Only a socket for all protocols hears what the interface sends.
		t.conn, err = packet.Listen(device, packet.Datagram, unix.ETH_P_ALL, nil)
		return err
	})
	if err != nil {
		return nil, err
	}
	if t.raw, err = t.conn.SyscallConn(); err != nil {
		return nil, errors.Join(err, t.conn.Close())
	}
	// Errors can be passed over, since heard reports a buffer that was too small.
	_ = t.raw.Control(func(fd uintptr) {
		if unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, tapBuffer) != nil {
			_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF, tapBuffer)
		}
	})
	go func() {
		// This ends, with an error, when the socket is closed.
		_ = t.raw.Read(func(fd uintptr) bool { t.drain(fd); return false })
	}()
	return t, nil
}

// owners names the router behind each address. Where several have the same, it
// is the one that has it on the link.
func (c *Checker) owners(link topology.Endpoint) (map[netip.Addr]string, error) {
	owners := map[netip.Addr]string{}
	segment := c.lab.Segment(link)
	for _, r := range c.routers {
		err := c.namespace(r.name).Netlink(func(h *netlink.Handle) error {
			addresses, err := h.AddrList(nil, netlink.FAMILY_V4)
			for errors.Is(err, netlink.ErrDumpInterrupted) {
				addresses, err = h.AddrList(nil, netlink.FAMILY_V4)
			}
			for _, a := range addresses {
				address, _ := netip.AddrFromSlice(a.IP.To4())
				if owners[address] == "" || slices.Contains(segment, topology.Endpoint{Node: r.name, Interface: a.Label}) {
					owners[address] = r.name
				}
			}
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return owners, nil
}

func (t *tap) drain(fd uintptr) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for {
		n, from, err := unix.Recvfrom(int(fd), t.buffer[:], unix.MSG_DONTWAIT)
		switch {
		case errors.Is(err, unix.EAGAIN):
			return
		case errors.Is(err, unix.ENETDOWN), errors.Is(err, unix.EINTR):
			// The socket hears the link again once it is up.
		case err != nil:
			t.err = err
			return
		case isIPv4(from):
			t.hearing.add(t.buffer[:n])
		}
	}
}

func isIPv4(from unix.Sockaddr) bool {
	link, ok := from.(*unix.SockaddrLinklayer)
	return ok && binary.BigEndian.Uint16(binary.NativeEndian.AppendUint16(nil, link.Protocol)) == unix.ETH_P_IP
}

// heard returns everything up to now, or an error if something was missed.
func (t *tap) heard() (hearing, error) {
	if err := t.raw.Control(t.drain); err != nil {
		return hearing{}, err
	}
	stats, err := t.conn.Stats()
	if err != nil {
		return hearing{}, err
	}
	if stats.Drops > 0 {
		return hearing{}, fmt.Errorf("%d packets came too fast to be looked at; lower the rate", stats.Drops)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	h := t.hearing
	h.messages, h.channels, h.data = slices.Clone(h.messages), slices.Clone(h.channels), maps.Clone(h.data)
	return h, t.err
}
