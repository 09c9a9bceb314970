package mtrace

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/mtrace/codec"
	"github.com/phloem-router/phloem/internal/mtrace/udp"
)

// exchange has a new port for each Query, so that neither a late Reply nor a late ICMP error is taken for the next one's.
func (h host) exchange(ctx context.Context, router netip.Addr, query codec.Message) ([]codec.Block, error) {
	is6 := h.address.Is6()
	config := net.ListenConfig{Control: h.vrf.Control(udp.Options(is6), func(fd int) error {
		if is6 {
			return unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_RECVERR, 1)
		}
		return unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_RECVERR, 1)
	})}
	socket, err := config.ListenPacket(ctx, udp.Network(is6), netip.AddrPortFrom(h.address, 0).String())
	if err != nil {
		return nil, fmt.Errorf("opening a socket for the replies: %w", err)
	}
	conn := socket.(*net.UDPConn)
	defer func() { _ = conn.Close() }() // nothing is buffered
	if err := conn.SetReadDeadline(time.Now().Add(h.timeout)); err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()

	index := 0
	if router.IsMulticast() || router.IsLinkLocalUnicast() || router == h.gateway {
		index = h.index
	}
	query.Port = conn.LocalAddr().(*net.UDPAddr).AddrPort().Port()
	_, _, err = conn.WriteMsgUDPAddrPort(query.Marshal(), udp.Via(is6, h.address, index), netip.AddrPortFrom(router, codec.Port))
	if errors.Is(err, unix.EPERM) {
		return nil, fmt.Errorf("this machine's firewall stops the Query to %s; let UDP port %d out", router, codec.Port)
	}
	all := replies{query: query, parts: map[int][]codec.Block{}}
	for buffer := make([]byte, udp.MaxSize); err == nil; {
		var size int
		if size, err = conn.Read(buffer); err == nil {
			if blocks := all.add(buffer[:size]); blocks != nil {
				return blocks, nil
			}
		}
	}
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	return nil, errSilent // the time is up, or the router is unreachable or has no such port
}

// replies are those to one Query. There are several if a router has run out of space (section 5.9).
type replies struct {
	query codec.Message
	// parts has each by the number of blocks that come before it.
	parts map[int][]codec.Block
}

// add returns all the blocks once none is missing. It ignores what is no Reply to the Query.
func (r replies) add(data []byte) (blocks []codec.Block) {
	q := r.query
	m, err := codec.Parse(data, q.Client.Is6())
	if err != nil || m.Type != codec.Reply || m.ID != q.ID || m.Group != q.Group || m.Source != q.Source || m.Client != q.Client || m.Traced() > int(q.Hops) {
		return nil
	}
	r.parts[m.Returned()] = m.Blocks
	for part := r.parts[0]; part != nil; part = r.parts[len(blocks)] {
		if blocks = append(blocks, part...); part[len(part)-1].Code != codec.NoSpace {
			return blocks
		}
	}
	return nil
}
