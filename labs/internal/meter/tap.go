package meter

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/onesum"
	"github.com/phloem-router/phloem/internal/traffic"
	"github.com/phloem-router/phloem/labs/internal/capture"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// A tap is a link that is listened to at its first end. If it has a host, that is the one.
type tap struct {
	ends     [2]topology.Endpoint
	host     bool
	listener *capture.Listener
	// The listener's lock guards the rest.
	groups []netip.Addr
	heard  linkCounts
}

// linkCounts is the data of one step on one tap.
type linkCounts struct {
	// from counts by the end that sent.
	from      [2]int
	tunnelled int
	// hops counts what came to the first end, by how far its TTL had fallen.
	hops [traffic.DefaultTTL]int
}

func (m *Meter) listen() (err error) {
	for _, link := range m.lab.Links {
		c := &tap{ends: link.Ends}
		if m.lab.Node(c.ends[1].Node).IsHost() {
			slices.Reverse(c.ends[:])
		}
		near := c.ends[0]
		c.host = m.lab.Node(near.Node).IsHost()
		if c.listener, err = capture.Listen(m.lab.Namespace(near.Node), near.Interface, c.hear); err != nil {
			return fmt.Errorf("listening on %s: %w", near, err)
		}
		m.taps = append(m.taps, c)
	}
	return nil
}

// Close ends the listening. The kernel takes a while over each socket.
func (m *Meter) Close() {
	var closing sync.WaitGroup
	for _, c := range m.taps {
		closing.Go(c.listener.Close)
	}
	closing.Wait()
}

// reset starts the counts afresh. Frames that were missed before now do not matter.
func (m *Meter) reset(groups []netip.Addr) {
	for _, c := range m.taps {
		_ = c.listener.Inspect(func() { c.groups, c.heard = groups, linkCounts{} })
	}
}

func (c *tap) hear(f capture.Frame) {
	const ethernetHeader = 14
	if len(f.Data) < ethernetHeader || binary.BigEndian.Uint16(f.Data[12:]) != unix.ETH_P_IP {
		return
	}
	packet := f.Data[ethernetHeader:]
	at := findData(packet, c.groups)
	switch {
	case at < 0:
		return
	case at > 0:
		c.heard.tunnelled++
	}
	if f.Outgoing {
		c.heard.from[0]++
		return
	}
	c.heard.from[1]++
	if ttl := int(packet[8]); at == 0 && 0 < ttl && ttl <= traffic.DefaultTTL {
		c.heard.hops[traffic.DefaultTTL-ttl]++
	}
}

// findData returns where a packet holds the header of a UDP datagram for one of the groups, or -1.
// That is 0 for a native one. Looking for the header itself serves every kind of tunnel, and
// shares no code with the routers. A first fragment stands for the whole.
func findData(packet []byte, groups []netip.Addr) int {
	const longestWrapping, offsetMask = 128, 0x1fff
	for at := 0; at <= longestWrapping && at+ipv4.HeaderLen <= len(packet); at++ {
		h := packet[at:]
		length := int(h[0]&0xf) * 4
		if h[0]>>4 != ipv4.Version || length < ipv4.HeaderLen || length > len(h) || onesum.Add(0, h[:length]) != 0xffff {
			continue
		}
		if binary.BigEndian.Uint16(h[6:])&offsetMask != 0 {
			break
		}
		if h[9] == unix.IPPROTO_UDP && slices.Contains(groups, netip.AddrFrom4([4]byte(h[16:]))) {
			return at
		}
	}
	return -1
}
